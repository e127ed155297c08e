"""The report on a schedule: its tables, text, plots and page."""
