"""Everything that we know of PyPSA beyond its public interface.

No other module touches a private attribute of a network, or relies on the name of one of PyPSA's
constraints. Each assumption here has a test, so a release of PyPSA that breaks one fails there.
"""

from __future__ import annotations

import copy
import inspect
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_chance.errors import warn

if TYPE_CHECKING:
    from pypsa import Network
else:
    # Importing PyPSA takes seconds, and a caller who has a network has already paid for that.
    Network = Any

NEWEST_TESTED = (1, 4)

# The ends of the names of PyPSA's limits on a variable such as "p", by the side that they bound.
# Each asset has exactly one of them, whether it is fixed, extendable, committable or modular.
DISPATCH_LIMITS = {
    "upper": ("fix-{}-upper", "ext-{}-upper", "com-{}-upper", "com-mod-{}-upper",
              "com-ext-{}-upper-cap"),
    "lower": ("fix-{}-lower", "ext-{}-lower", "com-{}-lower", "com-mod-{}-lower",
              "com-ext-{}-lower"),
}  # fmt: skip
# A unit that is both committable and extendable is switched off by these further limits.
BIG_M_LIMITS = {"upper": ("com-ext-{}-upper-bigM",), "lower": ("com-ext-{}-lower-nonneg",)}
# The limits on the step from one snapshot's dispatch to the next.
RAMP_LIMITS = {
    "upper": ("{}-ramp_limit_up", "{}-ramp_limit_up-run-bigM"),
    "lower": ("{}-ramp_limit_down", "{}-ramp_limit_down-run-bigM"),
}
BIG_M_START_UP_LIMITS = {"upper": ("{}-ramp_limit_up-start-bigM",), "lower": ()}
UP_TIME_LIMIT, DOWN_TIME_LIMIT = "com-up-time", "com-down-time"
NODAL_BALANCE = "nodal_balance"  # ends the names of several constraints, which split the buses
ENERGY_BALANCE = "energy_balance"
COST_CURVE_ORDER = "marginal_cost_piecewise_order_binary"  # fills a curve's segments in order
# Each of these variables is at least the change of the status, by this constraint.
SWITCH_LIMITS = {"start_up": "com-transition-start-up", "shut_down": "com-transition-shut-down"}
CVAR_EXCESS = "CVaR-excess-{}"  # one constraint for each scenario
MGA_BUDGET = "budget"
OBJECTIVE_CONSTANT = "objective_constant"
NO_COSTS = "Objective function could not be created"  # raised once all constraints are built
# The variable of this name is written to another table, and the user's own table must stay.
INPUTS_NAMED_AS_VARIABLES = ("phase_shift",)
# The checks of a network at which `n.optimize` raises. At the others it only logs.
STRICT_CHECKS = ("unknown_buses", "maintenance", "phase_shift_bounds")

_MODEL_STATE = ("_model", "_optimize_window")
_OBJECTIVE_STATE = ("_objective", "_objective_constant")


def is_network(candidate: object) -> bool:
    """Whether this is one `pypsa.Network`. A `NetworkCollection` imitates one, and is not."""
    pypsa = sys.modules.get("pypsa")
    return pypsa is not None and isinstance(candidate, pypsa.Network)


def warn_of_untested_pypsa() -> None:
    version = sys.modules["pypsa"].__version__
    if tuple(map(int, re.findall(r"\d+", version)[:2])) > NEWEST_TESTED:
        tested = ".".join(map(str, NEWEST_TESTED))
        warn(
            f"PyPSA {version} is newer than {tested}, the last with which pypsa_chance was tested. "
            f"Upgrade pypsa_chance if you can, or install pypsa=={tested}.*."
        )


def model_of(n: Network) -> Any:
    """The network's linopy model, or None. Asking `n.model` logs a warning if there is none."""
    return vars(n).get("_model")


def invests_by_period(n: Network) -> bool:
    """Whether the last model was built with `multi_investment_periods`."""
    return bool(getattr(n, "_multi_invest", True))


def commitment_is_relaxed(n: Network) -> bool:
    """Whether the last model was built with `linearized_unit_commitment`."""
    return bool(getattr(n, "_linearized_uc", False))


def piecewise_curves(n: Network, component: str) -> dict[str, pd.DataFrame]:
    """The component's piecewise curves by attribute. The columns are (name, x or y)."""
    curves = getattr(n.components[component], "piecewise", {})
    return {attribute: frame for attribute, frame in curves.items() if not frame.empty}


def is_rolling() -> bool:
    """Whether `optimize_with_rolling_horizon` is building the present model."""
    return _called_from("optimize_with_rolling_horizon")


def is_mga(n: Network) -> bool:
    """Whether `optimize_mga` or one of its variants is building the present model."""
    return MGA_BUDGET in n.model.constraints and _called_from("optimize_mga")


def _called_from(function_prefix: str) -> bool:
    """Look for one of PyPSA's entry points on the call stack, since it leaves no other trace."""
    frame = inspect.currentframe()
    while frame is not None:
        in_pypsa = frame.f_globals.get("__name__", "").startswith("pypsa.optimization")
        if in_pypsa and frame.f_code.co_name.startswith(function_prefix):
            return True
        frame = frame.f_back
    return False


def copy_without_model(n: Network, replacements: Mapping[int, Any]) -> Network:
    """A deep copy, in which each object whose `id` is in `replacements` is replaced.

    `n.copy` refuses a solved network, and a selection of snapshots if there are scenarios.
    """
    # deepcopy takes what it finds in its memo as the finished copy of that object.
    memo = {id(vars(n).get(name)): None for name in _MODEL_STATE} | dict(replacements)
    return copy.deepcopy(n, memo)


def forget_solve(n: Network) -> None:
    """Remove the model and the objective, so that the network counts as unsolved."""
    for name in (*_MODEL_STATE, *_OBJECTIVE_STATE):
        setattr(n, name, None)


def set_solve_options(n: Network, options: Mapping[str, Any]) -> None:
    """Record the kind of model, as `n.optimize(**options)` would."""
    n._multi_invest = int(options.get("multi_investment_periods", False))
    n._linearized_uc = int(options.get("linearized_unit_commitment", False))


def set_objective(n: Network, cost: float) -> None:
    n._objective, n._objective_constant = cost, 0.0


def assign_solution(n: Network) -> None:
    """`n.optimize.assign_solution`, without the seconds that it takes to merge with old results.

    PyPSA merges column by column. If the model covers all snapshots, nothing is left to merge.
    """
    if n.model.parameters.sizes[n.model.parameters["snapshots"].dims[0]] == len(n.snapshots):
        components = {component.name: component for component in n.components.values()}
        for name in n.model.variables:
            component, _, attribute = name.partition("-")
            dynamic = components[component].dynamic if component in components else {}
            flows = ["p0", "p1"] if attribute in ("p", "s") else []
            for table in dynamic.keys() & {attribute, *flows} - {*INPUTS_NAMED_AS_VARIABLES}:
                dynamic[table] = dynamic[table].iloc[:, :0]
    n.optimize.assign_solution()


def global_options() -> dict[str, Any]:
    """The present values of `pypsa.options`, by their dotted names."""
    import pypsa

    def below(node: Any, path: str) -> Iterator[tuple[str, Any]]:
        for name, child in node._children.items():
            if "_children" in vars(child):
                yield from below(child, f"{path}{name}.")
            else:
                yield path + name, copy.deepcopy(child.value)

    return dict(below(pypsa.options, ""))


@contextmanager
def restored_on_failure(n: Network) -> Iterator[None]:
    """Put the network back as it was if the block raises or is interrupted."""
    restorers = [_restorer(component) for component in n.components.values()]
    # A solve also replaces the model, the objective and PyPSA's flags for the kind of run.
    attributes, meta = dict(vars(n)), copy.deepcopy(n.meta)
    try:
        yield
    except BaseException:
        for restore in restorers:
            restore()
        vars(n).clear()
        vars(n).update(attributes)
        n.meta.clear()
        n.meta.update(meta)
        raise


def _restorer(component: Any) -> Callable[[], None]:
    """A function that gives the component back its present tables, with their present content."""
    static, dynamic = component.static, dict(component.dynamic)
    contents = [(frame, frame.copy()) for frame in (static, *dynamic.values())]

    def restore() -> None:
        # The user may hold a table, as in `generators = n.generators`, and edit it later. So the
        # old content goes back into the same object, which only its constructor can do.
        for frame, content in contents:
            if not frame.equals(content):
                pd.DataFrame.__init__(frame, content)
        component.static = static
        component.dynamic.clear()
        component.dynamic.update(dynamic)

    return restore
