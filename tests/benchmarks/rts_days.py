"""Schedules one RTS-GMLC day under each reserve rule, and replays its real wind."""

import hashlib
import json
import time

import pandas as pd
import pypsa
from rts_network import cluster_rows, day_network

import pypsa_chance as pc

CONFIDENCES = (0.8, 0.9, 0.95, 0.99)
FIXED, OURS = "fixed quantile", "chance constraint"
SOLVER = {"mip_rel_gap": 0.002, "mip_allow_restart": False, "threads": 1, "io_api": "direct"}


def known_wind(system, day):
    """Forecast and real wind, stamped before noon of the day before."""
    noon = day - pd.Timedelta(hours=12)
    return [frame[frame.index < noon] for frame in map(system.series.get, ("wind", "real_wind"))]


def wind_error(forecast, real):
    """MW by hour; positive where there was less wind than forecast."""
    return forecast.sum(axis=1) - real.sum(axis=1).resample("h").mean()


def baselines(system, day):
    """MW of upward reserve by rule and confidence."""
    hours = pd.date_range(day, periods=24, freq="h")
    load, wind = (system.series[name].loc[hours].sum(axis=1) for name in ("load", "wind"))
    errors = wind_error(*known_wind(system, day))
    rules = {
        ("no reserve", None): 0 * load,
        ("published flexibility", None): system.flexibility[hours],
        ("3 % load + 5 % wind", None): 0.03 * load + 0.05 * wind,
    }
    # No more wind can go missing than was forecast, and any operator would cap the rule there.
    return rules | {
        (FIXED, level): wind.clip(upper=errors.quantile(level)) for level in CONFIDENCES
    }


def score_baselines(system, day, cache):
    n = day_network(system, day)
    for (rule, level), floor in baselines(system, day).items():
        found = _score(system, n, pc.ChanceReserves(floor=floor), floor, cache)
        yield {"rule": rule, "confidence": level, "day": day} | found


def score_ours(system, day, cache):
    n = day_network(system, day)
    pc.set_history(n, *known_wind(system, day))
    for level in CONFIDENCES:
        found = _score(system, n, pc.ChanceReserves(level), pc.requirement(n, level), cache)
        yield {"rule": OURS, "confidence": level, "day": day} | found


def _score(system, n, reserves, requirement, cache):
    """The day's figures, from the cache if this problem has been solved."""
    problem = [requirement.round(3).to_csv(header=False), system.clusters.round(6).to_csv(), SOLVER]
    name = f"{n.snapshots[0]:%Y-%m-%d}-{hashlib.sha256(str(problem).encode()).hexdigest()[:12]}"
    scores, schedule = cache / f"{name}.json", cache / f"{name}.nc"
    if not scores.exists():
        if schedule.exists():
            n = pypsa.Network(schedule)
        else:
            _solve(system, n, reserves)
            n.export_to_netcdf(cache / "unfinished.nc")
            (cache / "unfinished.nc").replace(schedule)
        scores.write_text(json.dumps(_replay(system, n, requirement)))
    return json.loads(scores.read_text())


def _solve(system, n, reserves):
    began = time.process_time()
    pc.optimize(
        n, reserves, prices=False, extra_functionality=cluster_rows(system.clusters), **SOLVER
    )
    gap = n.model.solver_model.getInfo().mip_gap
    n.meta["benchmark"] = {"gap": gap, "cpu_seconds": time.process_time() - began}


def _replay(system, n, requirement):
    played = pc.replay(n, system.series["real_wind"], headroom=True)
    figures = played.summary["replayed"]
    return n.meta["benchmark"] | {
        "requirement": float(requirement.mean()),
        "hours_beyond_requirement": int((played.table["error"] > requirement + 1e-6).sum()),
        "scheduled_cost": float(played.summary.loc["cost", "promised"]),
        **{name: float(figures[name]) for name in ("cost", "shortfall_hours", "unserved_energy")},
    }
