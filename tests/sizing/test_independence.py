"""The warning about many plants that are left independent."""

import warnings

import pypsa
import pytest

import pypsa_chance as pc

NAMES = [f"plant {i}" for i in range(8)]


def plants(count=8, p_max_pu=0.5):
    n = pypsa.Network()
    n.add("Bus", "coast")
    n.add("Load", "town", bus="coast", p_set=100)
    n.add("Generator", "gas", bus="coast", p_nom=200, marginal_cost=50)
    n.add("Generator", NAMES[:count], bus="coast", p_nom=10, p_max_pu=p_max_pu)
    pc.set_uncertainty(n, "Generator", NAMES[:count], pc.Normal(relative_std=0.1))
    pc.set_providers(n, "Generator", "gas")
    return n


def advice(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = work()
    return [str(w.message) for w in caught if "independent" in str(w.message)], result


def test_a_solve_warns_once_and_its_report_says_so():
    (message,), report = advice(lambda: pc.optimize(plants(), pc.ChanceReserves(0.99, "both")))
    assert "zone 'coast', 8 wind or solar plants" in message
    assert "set_correlation" in message
    assert "8 wind or solar plants" in " ".join(str(report).split())


def test_a_correlation_of_zero_silences_it():
    n = plants()
    messages, before = advice(lambda: pc.requirement(n, 0.99).item())
    assert len(messages) == 1
    pc.set_correlation(n, "Generator", NAMES, 0)
    assert advice(lambda: pc.requirement(n, 0.99).item()) == ([], pytest.approx(before))


@pytest.mark.parametrize("options", [{"count": 7}, {"p_max_pu": 1.0}])
def test_few_plants_and_firm_ones_do_not_warn(options):
    assert advice(lambda: pc.requirement(plants(**options), 0.99))[0] == []
