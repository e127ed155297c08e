import gc
import logging
import os
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
for noisy in ("pypsa", "linopy"):
    logging.getLogger(noisy).setLevel(logging.ERROR)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets that docs/evidence/benchmarks.md says where to download."""
    folder = os.environ.get("PYPSA_CHANCE_DATA")
    if not folder:
        pytest.skip("the public data sets are absent; point PYPSA_CHANCE_DATA at them")
    if not Path(folder).is_dir():
        pytest.fail(f"PYPSA_CHANCE_DATA is {folder!r}, which is not a folder")
    return Path(folder).resolve()


def pytest_collection_finish():
    # PyPSA builds a model from many small objects. Rarer collections save a fifth of the time.
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)


def pytest_addoption(parser):
    parser.addoption("--semantics", choices=["legacy", "v1"], help="linopy's, for every test")


def pytest_configure(config):
    if chosen := config.getoption("--semantics"):
        import linopy

        linopy.options["semantics"] = chosen


@pytest.fixture(params=["legacy", "v1"])
def both_semantics(request):
    import linopy

    before = linopy.options["semantics"]
    linopy.options["semantics"] = request.param
    yield
    linopy.options["semantics"] = before
