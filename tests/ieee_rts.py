"""The generating units and hourly load of the IEEE Reliability Test System of 1979."""

import numpy as np
import pandas as pd
import pypsa

import pypsa_chance as pc

PEAK = 2850  # MW
# By a unit's MW: how many there are, their forced outage rate, and mean hours to failure.
UNITS = {
    12: (5, 0.02, 2940),
    20: (4, 0.10, 450),
    50: (6, 0.01, 1980),
    76: (4, 0.02, 1960),
    100: (3, 0.04, 1200),
    155: (4, 0.04, 960),
    197: (3, 0.05, 950),
    350: (1, 0.08, 1150),
    400: (2, 0.12, 1100),
}
# These prices per MWh are made up. Reserve costs a tenth of them.
PRICES = {12: 56, 20: 130, 50: 1, 76: 16, 100: 44, 155: 12, 197: 48, 350: 11, 400: 5}

# Each week's peak in percent of the year's, each day's of its week's, and each hour's of its day's.
WEEKS = """86.2 90.0 87.8 83.4 88.0 84.1 83.2 80.6 74.0 73.7 71.5 72.7 70.4 75.0 72.1 80.0 75.4 83.7
87.0 88.0 85.6 81.1 90.0 88.7 89.6 86.1 75.5 81.6 80.1 88.0 72.2 77.6 80.0 72.9 72.6 70.5 78.0 69.5
72.4 72.4 74.3 74.4 80.0 88.1 88.5 90.9 94.0 89.0 94.2 97.0 100.0 95.2"""
DAYS = "93 100 98 96 94 77 75"
# On weekdays, and at weekends.
WINTER = (
    "67 63 60 59 59 60 74 86 95 96 96 95 95 95 93 94 99 100 100 96 91 83 73 63",
    "78 72 68 66 64 65 66 70 80 88 90 91 90 88 87 87 91 100 99 97 94 92 87 81",
)
SUMMER = (
    "64 60 58 56 56 58 64 76 87 95 99 100 99 100 100 97 96 96 93 92 92 93 87 72",
    "74 70 66 65 64 62 62 66 81 86 91 93 93 92 91 91 92 94 95 95 100 93 88 80",
)
SPRING_AND_FALL = (
    "63 62 60 58 59 65 72 85 95 99 100 99 93 92 90 88 90 92 96 98 96 90 80 70",
    "75 73 69 66 65 65 68 74 83 89 92 94 91 90 90 86 85 88 92 100 97 95 90 85",
)


def shares(text):
    return np.array(text.split(), float) / 100


def hourly_load(weeks):
    load = []
    for week in weeks:
        season = SUMMER if 18 <= week <= 30 else SPRING_AND_FALL if 9 <= week <= 43 else WINTER
        for day, share in enumerate(shares(DAYS)):
            load += list(PEAK * shares(WEEKS)[week - 1] * share * shares(season[day >= 5]))
    return np.array(load)


def network(weeks=range(1, 53), lead_time=None):
    """One bus. With a `lead_time` in hours, the rates are those of failing within it."""
    load = hourly_load(weeks)
    n = pypsa.Network(snapshots=pd.date_range("1979-01-01", periods=len(load), freq="h"))
    n.add("Bus", "grid")
    n.add("Load", "load", bus="grid", p_set=pd.Series(load, n.snapshots))
    size = pd.Series({f"U{mw} {k}": mw for mw, (count, *_) in UNITS.items() for k in range(count)})
    n.add("Generator", size.index, bus="grid", p_nom=size, marginal_cost=size.map(PRICES))
    rate = size.map(lambda mw: UNITS[mw][1] if lead_time is None else lead_time / UNITS[mw][2])
    pc.set_outages(n, "Generator", size.index, rate)
    pc.set_providers(n, "Generator", size.index, cost=size.map(PRICES) / 10)
    return n
