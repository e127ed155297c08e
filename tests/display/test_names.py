"""Two different names never print alike."""

from fnmatch import fnmatchcase

import numpy as np
import pytest
from pages import axes, legend

from pypsa_chance.display.axes import finish
from pypsa_chance.display.names import abbreviated, visible


def test_names_that_would_look_alike_are_written_out():
    names = ["a b", "a  b", "a b ", " a b", "a\tb", "a\nb", "a\xa0b", "a\u200b b", "'a b '"]
    names += ["\N{LATIN SMALL LETTER E WITH ACUTE}", "e\N{COMBINING ACUTE ACCENT}"]
    shown = [visible(name) for name in names]
    assert len(set(shown)) == len(names)
    assert all(text.isprintable() and text == text.strip() for text in shown)
    assert shown[-1] == r"'e\u0301'"


@pytest.mark.parametrize("name", ["gas", "Süd 1", "'s-Hertogenbosch", "<b>`x`</b>", ""])
def test_an_ordinary_name_is_left_alone(name):
    assert visible(name) == name


def test_a_cut_keeps_what_tells_a_name_from_the_others():
    pair = ["NO2 0 hydrogen charger", "NO2 0 hydrogen discharger"]
    assert [abbreviated(name, 14, pair) for name in pair] == ["NO2 .. charger", "NO2 ..scharger"]
    units = [f"combined cycle block {i} on the left bank" for i in (4, 14, 15)]
    assert [abbreviated(name, 16, units) for name in units] == [
        "com..lock 4..ank",
        "com..ock 14..ank",
        "com..ock 15..ank",
    ]


def test_a_name_that_no_cut_sets_apart_stays_whole():
    names = ["ab" * 9, "ab" * 10]
    assert abbreviated(names[0], 10, names) == names[0]


@pytest.mark.parametrize("seed", range(5))
def test_an_abbreviation_fits_its_own_name_alone(seed):
    rng = np.random.default_rng(seed)
    parts = ["north", "south", "battery", "charger", "discharger", "1", "11"]
    names = {" ".join(rng.choice(parts, rng.integers(2, 7))) for _ in range(150)}
    width = int(rng.integers(10, 25))
    cut = {name: text for name in names if (text := abbreviated(name, width, names)) != name}
    assert len(cut) > 20
    for name, text in cut.items():
        assert len(text) == width
        assert [other for other in names if fnmatchcase(other, text.replace("..", "*"))] == [name]


@pytest.mark.filterwarnings("error")
def test_letters_that_the_font_lacks_are_not_all_drawn_as_a_box():
    ax = axes()
    finish(ax, ["風"], [(ax.plot([0])[0], name) for name in ("風", "火", "Süd")])
    ax.figure.draw_without_rendering()
    assert legend(ax) == [r"\u98a8", r"\u706b", "Süd"]
