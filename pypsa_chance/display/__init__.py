"""Numbers, text tables, HTML and plot axes. Every result is presented through these."""
