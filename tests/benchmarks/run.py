"""Runs the benchmarks one after another, on one thread each."""

import argparse
import os
import subprocess
import sys
from pathlib import Path


def main():
    scripts = {
        p.stem.removeprefix("bench_"): p for p in sorted(Path(__file__).parent.glob("bench_*.py"))
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", help="the folder of public data sets; see docs/evidence/benchmarks.md"
    )
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(scripts)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(scripts):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    failed = []
    for name in arguments.names or scripts:
        print(f"\n== {name}", flush=True)
        needs_data = '"--data"' in scripts[name].read_text("utf-8")
        if needs_data and not arguments.data:
            print("Skipped: it needs the public data. Pass DATA=folder.")
            continue
        command = [sys.executable, scripts[name], *["--data", arguments.data] * needs_data]
        if subprocess.run(command, env=environment, check=False).returncode:
            failed.append(name)
    return f"Failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
