"""The probability that load is shed on a grid, estimated from fresh draws.

An LP for every draw would be too slow, so most draws are settled without one:

1. A pilot of stretched errors goes through the LP. Each that sheds load leaves a certificate: a
   lower bound on the shed of any other draw, from the LP's bus prices.
2. Fresh draws fail if a certificate says so, and pass if calling all reserve pro rata works.
3. Some of the others go through the LP, and stand for all of them.

The part of the risk that a copper plate would have too comes from the convolution, and not from
the draws. So where lines do not matter, the estimate has no noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from pypsa_chance.assessment.lines.flow import NEGLIGIBLE, PowerFlow, Shed
from pypsa_chance.assessment.lines.state import GridState
from pypsa_chance.probability.convolution.total import error_distribution

# Each budget is shared by all rows, within the least and the most for one row. The first counts
# numbers drawn, and the second LPs times their size.
_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 300_000_000, 4000, 100_000
_LP_WORK, _FEWEST_LPS, _MOST_LPS = 6_000_000, 100, 1500
_VALUES_AT_ONCE = 1_000_000
_PILOT_DRAWS, _PILOT_STRETCH, _PILOT_OUTAGE_RATE = 120, 2.0, 0.02
_USEFUL_PASS_RATE = 0.1  # below this, trying the pro rata response costs more than it saves
_ATTEMPTS = 3
_SHORTFALLS_MEASURED = 20


@dataclass(frozen=True)
class Estimate:
    """The risk of one row, with the counts that its sampling interval follows from."""

    exact: float  # the part that is not sampled
    draws: int
    failed: int  # draws that a certificate failed, beyond those that `exact` stands for
    undecided: int  # draws that neither failed nor passed without an LP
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
            bounds[:, 1:] -= np.nan_to_num(limit[:, used]) @ prices[:, used].T
        best = bounds.argmax(axis=1) - 1
        return np.where(best >= 0, bounds.max(axis=1), 0.0), best


class GridJudge:
    """Estimates rows of one grid. Without `draws`, it takes as many as the grid's size allows."""

    def __init__(self, state: GridState, draws: int | None = None, seed: int = 0) -> None:
        self._state, self._seed, grid = state, seed, state.grid
        rows, width = len(state.rise), max(len(state.errors.bus), len(grid.buses))
        self._branches = len(grid.lines) + len(grid.links)
        self._draws = draws or int(np.clip(_VALUES // (rows * width), _FEWEST_DRAWS, _MOST_DRAWS))
        self._batch = max(_VALUES_AT_ONCE // width, 1)
        size = len(grid.buses) + self._branches
        self._lps = int(np.clip(_LP_WORK // (rows * size), _FEWEST_LPS, _MOST_LPS))
        # Outages and lossy links act otherwise than a copper plate counts them.
        is_plain = not state.errors.has_outages and (grid.links.efficiency == 1).all()
        self._uses_convolution = draws is None and is_plain
        self._flow: PowerFlow | None = None

    def estimate(self, row: int) -> Estimate:
        state = self._state
        if self._flow is None or not self._flow.serves(row):
            self._flow = PowerFlow(state.grid, row)
        self._flow.set_branch_room(state.more_flow[row], state.less_flow[row])
        # The model searches with other seeds, so these draws are fresh.
        rng = np.random.default_rng([self._seed, row, 1, 1])
        certificates = _Certificates(len(state.grid.buses), self._branches)
        tries_pro_rata = self._pilot(self._flow, row, rng, certificates)
        for _ in range(_ATTEMPTS):
            found = self._sample(self._flow, row, rng, certificates, tries_pro_rata)
            # Failures that only the LP found are few and weigh much. They have left certificates,
            # with which new draws give a steadier figure.
            if not found.shed or found.solved == found.undecided:
                break
        return found

    def _pilot(
        self, flow: PowerFlow, row: int, rng: np.random.Generator, certificates: _Certificates
    ) -> bool:
        """Collect certificates. Returns whether the pro rata response is worth trying."""
        state, room = self._state, (self._state.more_flow[row], self._state.less_flow[row])
        drawn = state.errors.draw(row, _PILOT_DRAWS, rng, _PILOT_OUTAGE_RATE)
        pass_rate = flow.is_met_pro_rata(*state.bounds(row, drawn), *room).mean()
        lowest, highest = state.bounds(row, drawn * _PILOT_STRETCH)
        for number in np.flatnonzero(~flow.is_met_pro_rata(lowest, highest, *room)):
            # A draw that is known to fail is tried smaller, where it may show something new.
            for stretch in np.linspace(_PILOT_STRETCH, 1, 5):
                low, high = state.bounds(row, drawn[[number]] * stretch)
                if certificates.bound(low, high)[1] < 0:
                    if (shed := flow.least_shed(low[0], high[0])).mw:
                        certificates.add(shed, low[0], high[0])
                    break
        return bool(pass_rate >= _USEFUL_PASS_RATE)

    def _sample(
        self,
        flow: PowerFlow,
        row: int,
        rng: np.random.Generator,
        certificates: _Certificates,
        tries_pro_rata: bool,
    ) -> Estimate:
        state, known = self._state, len(certificates.binds)
        failed, undecided, excess = 0, 0, 0.0
        by_certificate = np.zeros(known)
        to_solve: list[tuple[np.ndarray, np.ndarray]] = []
        to_measure: list[tuple[np.ndarray, np.ndarray, float]] = []
        for lowest, highest in self._batches(row, rng):
            bound, best = certificates.bound(lowest, highest)
            on_plate = np.maximum(-highest.sum(axis=1), 0) * self._uses_convolution
            is_beyond_plate = (best >= 0) & (on_plate == 0)
            failed += int(is_beyond_plate.sum())
            beyond = np.maximum(bound - on_plate, 0)
            excess += beyond.sum()
            by_certificate += np.bincount(best[best >= 0], minlength=known)
            for k in np.flatnonzero(beyond > NEGLIGIBLE)[: _SHORTFALLS_MEASURED - len(to_measure)]:
                to_measure.append((lowest[k].copy(), highest[k].copy(), bound[k]))
            is_open = (best < 0) & (on_plate == 0)
            if tries_pro_rata:
                is_open &= ~flow.is_met_pro_rata(
                    lowest, highest, state.more_flow[row], state.less_flow[row]
                )
            undecided += int(is_open.sum())
            chosen = np.flatnonzero(is_open)[: self._lps - len(to_solve)]
            to_solve += zip(lowest[chosen], highest[chosen], strict=True)

        by_branch = by_certificate @ certificates.binds
        if to_measure:
            # A certificate understates the shed of a draw that breaks several at once.
            true = sum(flow.least_shed(low, high).mw for low, high, _ in to_measure)
            excess *= max(true / sum(bound for _, _, bound in to_measure), 1)
        weight, shed_count = undecided / max(len(to_solve), 1), 0
        for low, high in to_solve:
            if (shed := flow.least_shed(low, high)).mw:
                certificates.add(shed, low, high)
                shed_count += 1
                excess += weight * shed.mw
                by_branch += weight * shed.binds
        exact, exact_excess = self._on_copper_plate(row)
        return Estimate(
            exact=exact,
            draws=self._draws,
            failed=failed,
            undecided=undecided,
            solved=len(to_solve),
            shed=shed_count,
            unserved=exact_excess + excess / self._draws,
            by_branch=by_branch / self._draws,
        )

    def _batches(
        self, row: int, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for done in range(0, self._draws, self._batch):
            drawn = self._state.errors.draw(row, min(self._batch, self._draws - done), rng)
            yield self._state.bounds(row, drawn)

    def _on_copper_plate(self, row: int) -> tuple[float, float]:
        """The probability and the expected MW by which the error exceeds all the grid's room."""
        if not self._uses_convolution:
            return 0.0, 0.0
        error = error_distribution(self._state.errors.sources.take(np.array([row])))
        room = self._state.rise[row].sum()
        return error.survival(room * (1 + 1e-8) + 1e-9).item(), error.expected_excess(room).item()
