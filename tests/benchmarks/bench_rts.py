"""RTS-GMLC in closed loop, under our reserve and under the usual rules.

    python tests/benchmarks/bench_rts.py --data FOLDER [--cache FOLDER] [--picture FILE]

docs/evidence/rts-gmlc.md has the method.
"""

import argparse
import json
import tempfile
from pathlib import Path

import pandas as pd
from measure import quiet
from rts_network import read_system
from rts_runs import FIRST_DAYS, RULES, operate


def run(system, cache):
    """A row for each rule and run. Those in the cache are not run again."""
    rows = {}
    for rule in RULES:
        for day in FIRST_DAYS:
            file = cache / f"{day:%Y-%m-%d} {rule}.json"
            if not file.exists():
                file.write_text(json.dumps(operate(system, rule, day)))
            rows[rule, day] = json.loads(file.read_text())
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["rule", "day"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--cache", type=Path, help="keeps finished runs, so that a study resumes")
    parser.add_argument("--picture", type=Path)
    given = parser.parse_args()
    quiet()
    system = read_system(given.data / "rts-gmlc")
    with tempfile.TemporaryDirectory() as scratch:
        cache = given.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        scores = run(system, cache)
    print(scores.groupby("rule", sort=False).mean().round(2).to_string())


if __name__ == "__main__":
    main()
