"""`pypsa-chance init`."""

from __future__ import annotations

import os
import shlex
from argparse import Namespace

from pypsa_chance.cli.console import say
from pypsa_chance.cli.inputs import check_input, is_microgrid, load_network
from pypsa_chance.config.starter.draft import draft
from pypsa_chance.errors import ChanceError
from pypsa_chance.files.output import atomic_path


def run(args: Namespace) -> None:
    check_input(args.input)
    if is_microgrid(args.input):
        raise ChanceError(
            f"{args.input} has no buses.csv, so it is no PyPSA network. A microgrid folder makes "
            "its own declarations, and `solve` takes it without a TOML file."
        )
    if args.out.suffix.lower() != ".toml":
        raise ChanceError(f"--out must name a .toml file, not {args.out}.")
    if os.path.lexists(args.out) and not args.force:
        raise ChanceError(f"{args.out} exists. Choose another --out, or replace it with --force.")
    with atomic_path(args.out) as temporary:
        temporary.write_text(draft(load_network(args.input)), encoding="utf-8")
    command = shlex.join(["pypsa-chance", "solve", str(args.input), str(args.out)])
    say(f"Wrote {args.out}. Its numbers are first guesses, so read it. Then run:\n{command}")
