"""How messages name their options and their place."""

import pickle

import pytest

from pypsa_chance.cli.console import as_flag
from pypsa_chance.config.data_file import as_key
from pypsa_chance.errors import (
    ChanceError,
    ChanceWarning,
    InfeasibleError,
    located,
    options_spelt,
    spelt,
    warn,
)
from pypsa_chance.files.series.read import read_timeseries


@pytest.mark.parametrize(
    ("name", "value", "argument", "flag", "key"),
    [
        ("timezone", None, "timezone=", "--timezone", "timezone = ..."),
        ("dayfirst", True, "dayfirst=True", "--dayfirst", "dayfirst = true"),
        ("dayfirst", False, "dayfirst=False", "--no-dayfirst", "dayfirst = false"),
        ("decimal", ",", "decimal=','", "--decimal ','", 'decimal = ","'),
        ("sheet", "my data", "sheet='my data'", "--sheet 'my data'", 'sheet = "my data"'),
        ("solver_name", "scip", "solver_name='scip'", "--solver scip", 'solver_name = "scip"'),
    ],
)
def test_each_front_end_spells_an_option_its_own_way(name, value, argument, flag, key):
    with options_spelt(as_flag):
        with options_spelt(as_key):
            assert spelt(name, value) == f'{{ file = "...", {key} }}'
        assert spelt(name, value) == flag
    assert spelt(name, value) == argument


def test_a_users_text_that_looks_like_an_option_stays_as_it_is(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("time,sheet=1\n2030-01-01,1\n2030-01-02,joint=True\n")
    with options_spelt(as_flag), pytest.raises(ChanceError) as raised:
        read_timeseries(path)
    assert "'joint=True' in column 'sheet=1'" in str(raised.value)
    assert "list it in --missing" in str(raised.value)


def test_a_location_starts_errors_and_warnings():
    with pytest.warns(ChanceWarning, match="^zones: Odd.$"), located("zones"):
        warn("Odd.")
    with pytest.warns(ChanceWarning, match="^Odd.$"):
        warn("Odd.")
    with pytest.raises(InfeasibleError) as raised, located("zones"):
        raise InfeasibleError("None.")
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (type(copy), str(copy)) == (InfeasibleError, "zones: None.")
