"""`pypsa-chance decc`."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import pypsa_chance as pc
from pypsa_chance.cli import outputs
from pypsa_chance.cli.commands.solve import write_results
from pypsa_chance.cli.console import muted, say
from pypsa_chance.cli.inputs import offline_pypsa, solver_options
from pypsa_chance.display.document import Document, write_bytes
from pypsa_chance.display.numbers import asked_percent, fixed
from pypsa_chance.errors import ChanceError
from pypsa_chance.files.output import atomic_folder
from pypsa_chance.microgrid.read import decc_folder
from pypsa_chance.network.arrays import Network
from pypsa_chance.studies.paper.draining import compare_when_drained

if TYPE_CHECKING:
    from pypsa_chance.reporting.report import Report

_ZERO_GAP = {"mip_rel_gap": 0.0, "mip_abs_gap": 1e-6}
_PEAK_LOAD = 0.195  # MW
_STAND_IN = (
    "The paper publishes no hourly load, wind or PV, so these are a stand-in from the island of "
    "Ouessant. Costs are in $, and differ from the paper's for that reason."
)


def run(args: Namespace) -> None:
    if args.copy_tables:
        _copy_tables(args.copy_tables)
        return
    if args.step >= _PEAK_LOAD:
        raise ChanceError(
            f"A step of {args.step:g} MW exceeds the whole load. For kW, write {args.step:g}kW."
        )
    if not 0 <= args.load_std <= 1:
        raise ChanceError(f"--load-std is a share from 0 to 1 (10 % is 0.1), not {args.load_std}.")
    inputs = [decc_folder()]
    with outputs.output_folder(args.out, outputs.SOLVED, inputs) as folder, muted(args.verbose):
        offline_pypsa()
        reserves = pc.decc.reserves(args.confidence, args.step, args.formulation, args.joint)
        n = pc.decc.network(args.load_std)
        options = solver_options("highs", _ZERO_GAP, args.verbose)
        report = pc.optimize(n, reserves, prices=bool(args.report or folder), **options)
        report.notes += (_STAND_IN,)
        write_results(folder, n, report)
    span = "for the whole day" if args.joint else "in each hour"
    asked = asked_percent(args.confidence)
    schedule = Document(f"The DECC microgrid at {asked} confidence {span}, in kW")
    schedule.table(_schedule(n, report))
    schedule.paragraph(
        "This is the paper's schedule. The battery is negative while it charges. The hourly inputs "
        "are a stand-in. --report tells more."
    )
    say(f"{schedule}\n")
    if args.report:
        say(f"{report}\n")
    sys.stdout.flush()  # The schedule can be read while ours is solved.
    with muted(args.verbose):
        unsolved = pc.decc.network(args.load_std)
        comparison = compare_when_drained(
            n, report.cost, unsolved, args.confidence, args.joint, **options
        )
    say(comparison)
    if args.out:
        say(outputs.written(args.out))


def _schedule(n: Network, report: Report) -> pd.DataFrame:
    """The schedule hour by hour, as text in kW."""
    output = n.generators_t.p
    power = {
        "load": n.loads_t.p["load"],
        **output[n.generators.index[n.generators["carrier"] == "turbine"]],
        "battery": -n.links_t.p1["discharger"] - n.links_t.p0["charger"],
        "wind": output["wind"],
        "PV": output["pv"],
        "dump": -output["dump load"],
        "reserve": report.table["held"],
        "required": report.table["requirement"],
    }
    kilowatts = {name: fixed(1000 * values, 1) for name, values in power.items()}
    return pd.DataFrame({"hour": list(map(str, n.snapshots))} | kilowatts)


def _copy_tables(target: Path) -> None:
    files = sorted(path for path in decc_folder().iterdir() if path.suffix in (".csv", ".md"))
    with atomic_folder(target) as staging:
        for file in files:
            if (target / file.name).exists():
                raise ChanceError(f"{target} already has a {file.name}. Choose another folder.")
            write_bytes(file.read_bytes(), staging / file.name)
    say(f"The tables are in {target}. Edit them, then run\n")
    say(f'  pypsa-chance solve "{target}" --out results')
