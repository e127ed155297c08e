import re
import shutil
from types import SimpleNamespace

import pytest
from folders import FORMATS

from pypsa_chance.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Runs a command in an empty folder. Text is split at spaces; further arguments are not."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        code = main([*line.split(), *map(str, more)])
        out, err = capfd.readouterr()
        return SimpleNamespace(code=code, out=out, err=err, words=re.sub(r"\s+", " ", out))

    return run


@pytest.fixture
def frozen(tmp_path):
    """The frozen TOML file, with empty files in place of its history."""
    folder = shutil.copytree(FORMATS / "toml-1", tmp_path / "frozen")
    for name in ("forecast.csv", "forecast-wind.xlsx", "actual.csv"):
        (folder / name).touch()
    return folder / "everything.toml"
