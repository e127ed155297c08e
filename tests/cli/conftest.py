import re
from types import SimpleNamespace

import pytest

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
