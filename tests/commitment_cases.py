"""Random islands of committable units that can fail, and their optimum by enumeration."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from scipy import optimize, special

import pypsa_chance as pc


@dataclass
class Island:
    units: pd.DataFrame
    load: np.ndarray
    std: float
    confidence: float

    @classmethod
    def random(cls, seed, units=5, hours=2):
        """Reserve is dear and the rates straddle the risk allowed, so the commitment matters."""
        rng = np.random.default_rng(seed)
        confidence = rng.choice([0.95, 0.99, 0.999])
        table = pd.DataFrame(
            {
                "p_nom": rng.choice([20.0, 30, 45, 60, 100], units),
                "p_min_pu": rng.choice([0, 0.2, 0.4], units),
                "marginal_cost": rng.uniform(10, 40, units),
                "stand_by_cost": rng.uniform(10, 150, units),
                "start_up_cost": rng.uniform(0, 200, units),
                "reserve_cost": rng.uniform(3, 15, units),
                "rate": (1 - confidence) * rng.choice([0.13, 0.31, 0.57, 1.7], units),
            }
        )
        table.loc[1, ["p_nom", "rate"]] = table.loc[0, ["p_nom", "rate"]]
        load = rng.uniform(0.2, 0.45, hours) * table["p_nom"].sum()
        return cls(table, load, rng.choice([0, 2.0, 8.0]), confidence)

    def coverage(self, is_on):
        """As a function of the reserve, from every combination of outages of the units on."""
        units = self.units[np.array(is_on, bool)]
        out = np.array(list(itertools.product([0, 1], repeat=len(units))), float)
        rate = units["rate"].to_numpy()
        masses, lost = np.where(out, rate, 1 - rate).prod(axis=1), out @ units["p_nom"].to_numpy()
        if self.std:
            return lambda reserve: masses @ special.ndtr((reserve - lost) / self.std)
        return lambda reserve: masses @ (lost <= reserve + 1e-9)

    def needed(self, is_on):
        covered, low, high = self.coverage(is_on), 0.0, 1e3
        for _ in range(45):
            middle = (low + high) / 2
            low, high = (low, middle) if covered(middle) >= self.confidence else (middle, high)
        return high

    def hourly_cost(self, is_on, load, needed):
        units, size = self.units, len(self.units)
        most = units["p_nom"].to_numpy() * is_on
        if most.sum() < load + needed - 1e-6:
            return np.inf
        found = optimize.linprog(
            np.concatenate([units["marginal_cost"], units["reserve_cost"]]),
            A_ub=np.hstack([np.eye(size)] * 2),
            b_ub=most,
            A_eq=np.kron(np.eye(2), np.ones(size)),
            b_eq=[load, needed],
            bounds=[(mw, None) for mw in [*units["p_min_pu"] * most, *np.zeros(size)]],
        )
        return found.fun + units["stand_by_cost"] @ is_on if found.success else np.inf

    def optimum(self):
        """The cheapest path through all commitments, starting with every unit off."""
        states = np.array(list(itertools.product([0, 1], repeat=len(self.units))))
        needed = [self.needed(state) for state in states]
        starts = np.maximum(states - states[:, None], 0) @ self.units["start_up_cost"].to_numpy()
        best = np.where(states.any(axis=1), np.inf, 0.0)
        for load in self.load:
            hourly = [self.hourly_cost(s, load, mw) for s, mw in zip(states, needed, strict=True)]
            best = (best[:, None] + starts).min(axis=0) + hourly
        return best.min()

    def names(self, bus):
        return [f"{bus} {number}" for number in self.units.index]

    def cost_in(self, n, bus):
        status, output, held = (
            n.generators_t[table][self.names(bus)].to_numpy()
            for table in ("status", "p", "reserve_up")
        )
        starts = np.maximum(np.diff(status, axis=0, prepend=0), 0)
        amounts = {
            "stand_by_cost": status,
            "marginal_cost": output,
            "reserve_cost": held,
            "start_up_cost": starts,
        }
        return sum(amount.sum(axis=0) @ self.units[cost] for cost, amount in amounts.items())


def side_by_side(islands):
    """One network with these islands by bus, and the reserves that they ask for."""
    n = pypsa.Network()
    n.set_snapshots(
        pd.date_range("2030-01-01", periods=len(next(iter(islands.values())).load), freq="h")
    )
    n.add("Bus", list(islands))
    for bus, island in islands.items():
        units = island.units.set_axis(island.names(bus))
        n.add("Load", bus, bus=bus, p_set=pd.Series(island.load, n.snapshots))
        own = units.drop(columns=["reserve_cost", "rate"])
        n.add("Generator", units.index, bus=bus, committable=True, up_time_before=0, **own)
        pc.set_providers(n, "Generator", units.index, cost=units["reserve_cost"])
        pc.set_outages(n, "Generator", units.index, units["rate"])
        if island.std:
            pc.set_uncertainty(n, "Load", bus, pc.Normal(std=island.std))
    return n, pc.ChanceReserves({bus: island.confidence for bus, island in islands.items()})
