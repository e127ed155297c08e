"""An 11-level sweep of the DECC microgrid against 11 separate solves, in CPU time."""

import time

import numpy as np
from measure import quiet

import pypsa_chance as pc

LEVELS = np.linspace(0.5, 1, 11).round(2)


def timed(work):
    began = time.process_time()
    return np.asarray(work()), time.process_time() - began


def separately(n, formulation):
    """Without the second solve that prices take, since a sweep gives none."""
    return [
        pc.optimize(n, pc.decc.reserves(level, formulation=formulation), prices=False).cost
        for level in LEVELS
    ]


if __name__ == "__main__":
    quiet()
    n = pc.decc.network()
    pc.sweep(n, [0.9], pc.decc.reserves(0.9))  # so that neither side pays for imports
    costs, seconds = timed(lambda: pc.sweep(n, LEVELS, pc.decc.reserves(0.95))["cost"])
    print(f"sweep: {seconds:.1f} s")
    for formulation in ("indicator", "quantile"):
        alone, slower = timed(lambda: separately(n, formulation))  # noqa: B023
        print(
            f"separate solves, {formulation}: {slower:.1f} s, of which the sweep takes "
            f"{seconds / slower:.2f}; costs differ by at most {np.abs(alone - costs).max():.1e}"
        )
