"""The probability that load is shed on a grid, estimated from fresh draws.

An LP for every draw would be too slow, so most draws are settled without one:

1. A draw that sheds load in the LP leaves a certificate: a lower bound on the shed of any other
   draw, from the LP's bus prices. Later draws fail if a certificate says so.
2. A draw passes if a quick search finds a response that covers it.
3. The others go through the LP. If they are too many, a sample of them stands for the rest.

The part of the risk that a copper plate would have too comes from the convolution, and not from
the draws. So where lines do not matter, the estimate has no noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.special import betaincinv

from pypsa_chance.assessment.lines.flow import NEGLIGIBLE, PowerFlow, Shed
from pypsa_chance.assessment.lines.response import Responses
from pypsa_chance.assessment.lines.state import GridState
from pypsa_chance.probability.convolution.total import error_distribution

# All rows share a budget of numbers drawn. Each row still gets the draws to see this many
# shortfalls at the confidence asked, up to a limit.
_VALUES, _MOST_DRAWS = 40_000_000, 100_000
_SHORTFALLS, _FEWEST_DRAWS, _MOST_DRAWS_FOR_SHORTFALLS = 40, 2000, 40_000
# The same for LPs, which count times their size.
_LP_WORK, _FEWEST_LPS, _MOST_LPS = 6_000_000, 100, 1500
_VALUES_AT_ONCE = 400_000
_FIRST_BATCH = 50  # is small, so that frequent failures leave their certificates early
_SHORTFALLS_MEASURED = 10
_TIES_PROBED, _NUDGE = 3, 1e-3  # draws in a row, and MW at each bus
_HUGE = 1e30  # MW; stands for unlimited room, since a price of zero times infinity is undefined


@dataclass(frozen=True)
class Estimate:
    """The risk of one row, with the counts that its sampling interval follows from."""

    exact: float  # the part that is not sampled
    draws: int
    failed: int  # draws that are known to fail, beyond those that `exact` stands for
    undecided: int  # draws that were left when there were no more LPs for all
    solved: int  # of those, how many went through the LP
    shed: int  # and how many of these shed load
    unserved: float  # the expected MW
    by_branch: np.ndarray  # the probability that load is shed while the branch is at its limit

    @property
    def miss(self) -> float:
        undecided = self.undecided * self.shed / max(self.solved, 1)
        return min(self.exact + (self.failed + undecided) / self.draws, 1.0)

    def interval(self, outside: float = 0.05) -> tuple[float, float]:
        """Bounds on `miss`, which leave the true risk outside with about this probability."""
        if self.solved == self.undecided:
            low, high = binomial_interval(self.failed + self.shed, self.draws, outside)
        else:
            certified = binomial_interval(self.failed, self.draws, outside)
            others = binomial_interval(self.shed, self.solved, outside)
            low, high = certified + others * self.undecided / self.draws
        return min(self.exact + low, 1.0), min(self.exact + high, 1.0)


def binomial_interval(hits: np.ndarray | int, trials: int, outside: float) -> np.ndarray:
    """The exact (Clopper-Pearson) bounds on a probability, stacked on the first axis."""

    def at_least(count: np.ndarray | int) -> np.ndarray:
        bound = betaincinv(np.maximum(count, 1), trials - count + 1, outside / 2)
        return np.where(count > 0, bound, 0.0)

    return np.array([at_least(hits), 1 - at_least(trials - hits)])


class _Certificates:
    """The least shed is convex in the buses' bounds, so each solved draw gives a plane below it."""

    def __init__(self, buses: int, branches: int) -> None:
        self._prices, self._constants = np.empty((0, buses)), np.empty(0)
        self.binds = np.empty((0, branches), bool)

    def add(self, shed: Shed, lowest: np.ndarray, highest: np.ndarray) -> None:
        supplied = shed.price @ np.where(
            shed.price < 0, lowest, np.where(shed.price > 0, highest, 0)
        )
        self._prices = np.vstack([self._prices, shed.price])
        self._constants = np.append(self._constants, shed.mw + supplied)
        self.binds = np.vstack([self.binds, shed.binds])

    def bound(self, lowest: np.ndarray, highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each draw, the least that it sheds, and the certificate that says so, or -1."""
        bounds = np.full((len(highest), len(self._constants) + 1), NEGLIGIBLE)
        bounds[:, 1:] = self._constants
        for prices, limit in (
            (np.maximum(self._prices, 0), highest),
            (np.minimum(self._prices, 0), lowest),
        ):
            used = np.flatnonzero(prices.any(axis=0))
            bounds[:, 1:] -= np.clip(limit[:, used], -_HUGE, _HUGE) @ prices[:, used].T
        # Of two certificates that say the same, one that names a branch says more.
        names_branch = np.append(False, self.binds.any(axis=1)) & (bounds > NEGLIGIBLE)
        best = (bounds + NEGLIGIBLE * names_branch).argmax(axis=1) - 1
        return np.where(best >= 0, bounds.max(axis=1), 0.0), best


@dataclass
class _Tally:
    """Settles the draws of one row, batch by batch."""

    flow: PowerFlow
    responses: Responses
    certificates: _Certificates
    by_branch: np.ndarray
    lps_left: int
    sample_size: int
    probes_left: int = _TIES_PROBED
    failed: int = 0
    undecided: int = 0
    excess: float = 0.0  # the MW shed beyond a copper plate's, summed over the draws
    # The bounds of some undecided draws, and of some failed ones with their certified MW.
    sample: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    to_measure: list[tuple[np.ndarray, np.ndarray, float]] = field(default_factory=list)

    def add(self, lowest: np.ndarray, highest: np.ndarray, on_plate: np.ndarray) -> None:
        """`on_plate` is the MW of each draw's shed that the convolution stands for."""
        is_open = (self.certificates.bound(lowest, highest)[1] < 0) & (on_plate == 0)
        is_open[is_open] = ~self.responses.exist(lowest[is_open], highest[is_open])
        while self.lps_left and is_open.any():
            first = int(np.argmax(is_open))
            self.lps_left, is_open[first] = self.lps_left - 1, False
            if (shed := self.flow.least_shed(lowest[first], highest[first])).mw:
                self.certificates.add(shed, lowest[first], highest[first])
                is_open[is_open] = self.certificates.bound(lowest[is_open], highest[is_open])[1] < 0
        self.undecided += int(is_open.sum())
        chosen = np.flatnonzero(is_open)[: self.sample_size - len(self.sample)]
        self.sample += zip(lowest[chosen], highest[chosen], strict=True)

        self._probe_ties(lowest, highest)
        bound, best = self.certificates.bound(lowest, highest)
        self.failed += int(((best >= 0) & (on_plate == 0)).sum())
        self.by_branch += self.certificates.binds[best[best >= 0]].sum(axis=0)
        beyond = np.maximum(bound - on_plate, 0)
        self.excess += beyond.sum()
        chosen = np.flatnonzero(beyond > NEGLIGIBLE)[: _SHORTFALLS_MEASURED - len(self.to_measure)]
        self.to_measure += zip(lowest[chosen], highest[chosen], bound[chosen], strict=True)

    def _probe_ties(self, lowest: np.ndarray, highest: np.ndarray) -> None:
        """Find branches that bind just where the whole grid runs out, as an optimum leaves them.

        A little more power at every bus helps the whole grid more than any part of it.
        """
        for draw in np.flatnonzero(highest.sum(axis=1) < 0)[: self.probes_left]:
            self.probes_left, nudged = self.probes_left - 1, highest[draw] + _NUDGE
            if (shed := self.flow.least_shed(lowest[draw], nudged)).binds.any():
                self.certificates.add(shed, lowest[draw], nudged)

    def close(self, draws: int, exact: float, exact_excess: float) -> Estimate:
        excess, by_branch = self.excess, self.by_branch
        if self.to_measure:
            # A certificate understates the shed of a draw that breaks several at once.
            true = sum(self.flow.least_shed(low, high).mw for low, high, _ in self.to_measure)
            excess *= max(true / sum(bound for _, _, bound in self.to_measure), 1)
        sheds = [shed for bounds in self.sample if (shed := self.flow.least_shed(*bounds)).mw]
        weight = self.undecided / max(len(self.sample), 1)
        return Estimate(
            exact=exact,
            draws=draws,
            failed=self.failed,
            undecided=self.undecided,
            solved=len(self.sample),
            shed=len(sheds),
            unserved=exact_excess + (excess + weight * sum(shed.mw for shed in sheds)) / draws,
            by_branch=(by_branch + weight * sum(shed.binds for shed in sheds)) / draws,
        )


class GridJudge:
    """Estimates rows of one grid. Without `draws`, it takes as many as the grid's size allows."""

    def __init__(self, state: GridState, draws: int | None = None, seed: int = 0) -> None:
        self._state, self._seed, grid = state, seed, state.grid
        rows, width = len(state.rise), max(len(state.errors.bus), len(grid.buses))
        self._branches = len(grid.lines) + len(grid.links)
        for_shortfalls = _SHORTFALLS / max(state.risk, _SHORTFALLS / _MOST_DRAWS_FOR_SHORTFALLS)
        fewest = max(round(for_shortfalls), _FEWEST_DRAWS)
        self._draws = draws or int(np.clip(_VALUES // (rows * width), fewest, _MOST_DRAWS))
        self._batch = max(_VALUES_AT_ONCE // width, _FIRST_BATCH)
        size = len(grid.buses) + self._branches
        self._lps = int(np.clip(_LP_WORK // (rows * size), _FEWEST_LPS, _MOST_LPS))
        # Outages and lossy links act otherwise than a copper plate counts them.
        is_plain = not state.errors.has_outages and (grid.links.efficiency == 1).all()
        self._uses_convolution = draws is None and is_plain
        self._flow: PowerFlow | None = None

    def estimate(self, row: int) -> Estimate:
        state, room = self._state, (self._state.more_flow[row], self._state.less_flow[row])
        if self._flow is None or not self._flow.serves(row):
            self._flow = PowerFlow(state.grid, row)
        self._flow.set_branch_room(*room)
        tally = _Tally(
            self._flow,
            Responses(self._flow, *room),
            _Certificates(len(state.grid.buses), self._branches),
            by_branch=np.zeros(self._branches),
            lps_left=self._lps,
            sample_size=self._lps,
        )
        for lowest, highest in self._batches(row):
            on_plate = np.maximum(-highest.sum(axis=1), 0) * self._uses_convolution
            tally.add(lowest, highest, on_plate)
        return tally.close(self._draws, *self._on_copper_plate(row))

    def _batches(self, row: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        # The model searches with other seeds, so these draws are fresh.
        rng = np.random.default_rng([self._seed, row, 1, 1])
        ends = [0, *range(_FIRST_BATCH, self._draws, self._batch), self._draws]
        for size in np.diff(ends).tolist():
            yield self._state.bounds(row, self._state.errors.draw(row, size, rng))

    def _on_copper_plate(self, row: int) -> tuple[float, float]:
        """The probability and the expected MW by which the error exceeds all the grid's room."""
        if not self._uses_convolution:
            return 0.0, 0.0
        error = error_distribution(self._state.errors.sources.take(np.array([row])))
        room = self._state.rise[row].sum()
        return error.survival(room * (1 + 1e-8) + 1e-9).item(), error.expected_excess(room).item()
