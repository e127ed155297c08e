"""PyPSA's five example networks, whole: with reserves at 0.99, and with no uncertainty."""

import argparse
from pathlib import Path

import pypsa
from examples import EXAMPLES, declare
from measure import SOLVE, quiet, timed

import pypsa_chance as pc


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("names", nargs="*", default=EXAMPLES)
    arguments = parser.parse_args()
    quiet()
    for name in arguments.names:
        path = arguments.data / "pypsa-examples" / f"{name}.nc"
        plain, n, seconds = pypsa.Network(path), declare(pypsa.Network(path)), []
        with timed(seconds):
            plain.optimize(**SOLVE)
        certain = pc.optimize(
            declare(pypsa.Network(path), scale=0), pc.ChanceReserves(0.99), **SOLVE
        )
        with timed(seconds):
            found = pc.optimize(n, pc.ChanceReserves(0.99), **SOLVE)
        print(
            f"{name}: plain {plain.objective:.8g} in {seconds[0]:.1f} s; no uncertainty "
            f"{certain.cost / plain.objective - 1:+.1e}; reserves "
            f"{found.cost / plain.objective - 1:+.2%} in {seconds[1]:.1f} s and "
            f"{n.meta['pypsa_chance']['run'].get('solves', 1)} solves; {n.model.type}; "
            f"{len(found.violations)} violations; lowest confidence "
            f"{found.table['confidence'].min():.5f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
