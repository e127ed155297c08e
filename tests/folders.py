"""Where the project's own files are."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
# A small file of each released format version. Never regenerate these.
FORMATS = ROOT / "tests" / "formats"
