"""`pypsa-chance paper`."""

from __future__ import annotations

from argparse import Namespace

from pypsa_chance.cli.console import is_terminal, muted, say
from pypsa_chance.cli.inputs import offline_pypsa, worker_pool


def run(args: Namespace) -> None:
    offline_pypsa()
    from pypsa_chance.studies.paper.run import run_case_study

    with muted(args.verbose), worker_pool(args.workers, args.verbose) as pool:
        summary = run_case_study(args.out, quick=args.quick, executor=pool, progress=is_terminal())
    say(summary)
