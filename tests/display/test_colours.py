"""Colours that stay the same across plots, and apart within each."""

from itertools import combinations

import numpy as np
import pytest

from pypsa_chance.display.colours import assign_colours, distance


def test_distances_are_those_of_oklab():
    assert distance("#000000", "#ffffff") == pytest.approx(1, abs=1e-3)
    # Oklab has pure red at (0.628, 0.225, 0.126).
    assert distance("#000000", "#ff0000") == pytest.approx(0.679, abs=1e-3)


@pytest.mark.parametrize("colour", ["#a85522", "#000000", "#ffffff", "#808080", "#f9d002"])
def test_twelve_of_one_family_can_be_told_apart(colour):
    found = assign_colours(dict.fromkeys(range(12), "gas"), {"gas": colour}, [range(12)])
    assert found[0] == colour
    assert min(distance(*pair) for pair in combinations(found.values(), 2)) > 0.08


@pytest.mark.parametrize("seed", range(5))
def test_the_items_of_each_plot_can_be_told_apart(seed):
    rng = np.random.default_rng(seed)
    families = dict(enumerate(rng.integers(0, 25, 80)))
    plots = [rng.choice(80, 13, replace=False).tolist() for _ in range(6)]
    found = assign_colours(families, {0: "#4e79a7", 1: "#4e79a7", 2: "#000000"}, plots)
    for plot in plots:
        assert min(distance(found[a], found[b]) for a, b in combinations(plot, 2)) >= 0.04
