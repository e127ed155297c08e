"""Turns CSV files and workbooks into cells, numbers and small tables."""
