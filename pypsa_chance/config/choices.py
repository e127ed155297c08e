"""What keys and flags both allow. Nothing heavy is imported, so that --help answers at once."""

import re

FORMULATIONS = ("auto", "quantile", "indicator", "big-m")
DIRECTIONS = ("up", "down", "both")
PERIODS = ("D", "W", "M", "Y", "period", "1h", "2h", "3h", "4h", "6h", "8h", "12h")
MARKS = ("start", "end")
URL = re.compile(r"\s*[A-Za-z][A-Za-z0-9+.-]+://")
NO_URL = "is a URL, and nothing is fetched from the network. Download the file first"
