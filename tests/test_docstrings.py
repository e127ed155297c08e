"""Every public name has NumPy-style help, and the examples in it run."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import pypsa_chance as pc


def public_objects():
    """The public functions and classes, and the public methods of those classes."""
    found = {name: getattr(pc, name) for name in pc.__all__ if name != "decc"}
    found |= {f"decc.{name}": getattr(pc.decc, name) for name in pc.decc.__all__}
    for name, owner in list(found.items()):
        members = vars(owner) if inspect.isclass(owner) else {}
        members = dir(owner) if owner is pc.Report else members  # it inherits its plots
        for member in members:
            if not member.startswith("_") and inspect.isroutine(getattr(owner, member)):
                found[f"{name}.{member}"] = getattr(owner, member)
    # What a distribution or a product tells the rest of the package is not for its users.
    return {name: value for name, value in found.items() if not is_internal(name)}


def is_internal(name):
    owner, _, member = name.partition(".")
    distributions = ("Normal", "Beta", "WeibullWind", "Empirical", "Quantiles")
    return bool(member) and owner in (*distributions, "Portfolio")


PUBLIC = public_objects()
# Users get these from a function, and never build one.
RESULTS = ("Adequacy", "Report", "Replay", "Backtest", "Portfolio", "BetaFit", "WeibullFit")
RESULTS += ("Simulation", "Comparison")


def sections(docstring):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def parameters(name):
    value = PUBLIC[name]
    if name in RESULTS or (inspect.isclass(value) and issubclass(value, BaseException)):
        return []
    return [p for p in inspect.signature(value).parameters.values() if p.name != "self"]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_help_is_complete(name):
    found = sections(inspect.getdoc(PUBLIC[name]) or "")
    entries = re.findall(r"^(\S.*?) : \S", found.get("Parameters", ""), flags=re.M)
    described = [word.strip("* ") for entry in entries for word in entry.split(",")]
    assert sorted(described) == sorted(parameter.name for parameter in parameters(name))
    assert ">>>" in found.get("Examples", "")
    if name in RESULTS:
        assert "Attributes" in found
    elif not inspect.isclass(PUBLIC[name]):
        returns_nothing = inspect.signature(PUBLIC[name]).return_annotation == "None"
        assert returns_nothing or "Returns" in found
    named = [p for p in parameters(name) if p.kind is not p.VAR_KEYWORD]
    assert [p.name for p in named if p.annotation in ("Any", p.empty)] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    output = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example, out=output.append)
    plt.close("all")
    assert attempted
    assert not failed, "".join(output)
