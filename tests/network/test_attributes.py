"""Every input attribute of PyPSA is modelled, irrelevant or refused."""

import pypsa
import pytest
from cases import HOOK, plant, store_with_links, town

import pypsa_chance as pc
from pypsa_chance.network import attributes
from pypsa_chance.network.attributes import Role, input_attributes, role_of, without_port


def inputs():
    components = [
        c for c in pypsa.Network().components.values() if c.name not in attributes.NOT_READ
    ]
    return [(c.name, attribute) for c in components for attribute in input_attributes(c)]


def test_pypsa_has_no_attribute_without_a_role():
    assert ("Generator", "p_max_pu") in inputs()
    assert [pair for pair in inputs() if role_of(*pair) is None] == []


def test_an_attribute_of_a_newer_pypsa_draws_a_warning_where_it_is_used(monkeypatch):
    monkeypatch.delitem(attributes._ROLE_OF, ("Generator", "weight"))
    monkeypatch.delitem(attributes._ROLE_OF, ("Generator", "q_set"))
    n = plant(town(), "A", 200, provides={}, weight=2)
    n.optimize.create_model(include_objective_constant=False)
    with pytest.warns(pc.ChanceWarning, match="not know the Generator attribute 'weight', so"):
        HOOK(n, n.snapshots)


def test_the_attributes_called_refused_are_refused():
    def battery(component, name, **values):
        n = store_with_links(plant(town(), "A", 200, provides={}), 10, 10, 5)
        n.add("StorageUnit", "unit", bus="grid", p_nom=1)
        pc.set_providers(n, "Link", "discharger")
        pc.set_providers(n, "StorageUnit", "unit")
        if component == "Process":
            n.add("Process", name, bus0="cells", bus1="grid", p_nom=1)
        for attribute, value in values.items():
            n.components[component].static.loc[name, attribute] = value
        return n

    cases = {
        ("Link", "delay"): battery("Link", "discharger", delay=1),
        ("Store", "sign"): battery("Store", "cells", sign=2),
        ("StorageUnit", "sign"): battery("StorageUnit", "unit", sign=2),
        ("Process", "rate"): battery("Process", "mill", rate1=0.5),
        ("Process", "delay"): battery("Process", "mill", delay1=1),
    }
    refused = {(c, without_port(name)) for c, name in inputs() if role_of(c, name) is Role.REFUSED}
    assert refused == set(cases)
    for (component, _), n in cases.items():
        with pytest.raises(pc.ChanceError, match=f"{component} '"):
            pc.optimize(n, pc.ChanceReserves(0.95, largest_unit=True))


def test_a_transformer_takes_its_rating_from_its_type():
    n = plant(town(hours=2, load=20, std=3), "A", 100, 30, provides={"cost": 5})
    n.add("Bus", "village", v_nom=20)
    n.add("Transformer", "step down", bus0="grid", bus1="village", type="40 MVA 110/20 kV")
    n.add("Load", "farms", bus="village", p_set=20)
    pc.set_uncertainty(n, "Load", "farms", pc.Normal(std=4))
    needed = 5 * 1.6448536
    assert pc.requirement(n, 0.95).tolist() == pytest.approx([needed] * 2)
    cost = pc.optimize_rolling(n, HOOK, 2).cost
    assert cost == pytest.approx(2 * (1200 + 5 * needed))
    assert n.transformers.s_nom_opt.item() == 40
    n.calculate_dependent_values()  # copies the type's values, which is no change
    assert pc.report(n).cost == cost
