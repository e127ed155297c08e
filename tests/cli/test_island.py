"""The commands of docs/guides/island.md run on the files that it shows."""

import os
import re
import shutil
from pathlib import Path

import pytest
from folders import ROOT

from pypsa_chance.cli.parser import build_parser

GUIDE = (ROOT / "docs" / "guides" / "island.md").read_text(encoding="utf-8")
COMMANDS = re.findall(r"^pypsa-chance (.*)", GUIDE.replace("\\\n", ""), re.MULTILINE)


def test_its_commands_are_well_formed():
    found = [build_parser().parse_args(line.split()).command for line in COMMANDS]
    assert found == ["solve", "backtest", "simulate", "sweep", "simulate"]


def test_it_gives_tomorrows_schedule_from_the_meter_file(run):
    meters = Path(os.environ.get("PYPSA_CHANCE_DATA", ""), "ouessant", "Ouessant_data_2016.csv")
    if not meters.is_file():
        pytest.skip("PYPSA_CHANCE_DATA names no folder with Ouessant's meter readings")
    Path("island").mkdir()
    shutil.copy(meters, "island/actual.csv")
    for name, text in re.findall(r'```\w+ title="(.*?)"\n(.*?)```', GUIDE, re.DOTALL):
        Path(name).write_text(text)
    done = run(COMMANDS[0])
    assert (done.code, done.err) == (0, "")
    assert "Schedule for Saturday 2016-12-31 in kW" in done.out
    assert "litres of fuel" in done.words
