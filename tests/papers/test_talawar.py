"""Polynomial graduation and the abridged tables of India, 2012–16."""

import numpy as np
import pytest

import jaxmort as jm

POPULATIONS = [(r, s) for r in ("total", "rural", "urban") for s in ("total", "female", "male")]
STATED_AX = {1: 0.365 * 4, 15: 0.641 * 5}
PRINTED_AX = {1: 0.641 * 5, 15: 0.365 * 5}


@pytest.fixture(scope="module")
def india():
    return jm.sample_data("india").drop(columns="ex")


def expectancies(india, ax, close="limit"):
    table = jm.life_table(india, "uniform", ax=ax, close=close)
    return table.pivot(index=["residence", "sex"], columns="age", values="ex")


@pytest.mark.entries("talawar.e0")
def test_life_expectancy_at_birth(entry, india):
    entry.check(expectancies(india, PRINTED_AX).loc[POPULATIONS, 0])


@pytest.mark.entries("talawar.*.ex")
def test_life_expectancy_by_age(entry, india):
    entry.check(expectancies(india, PRINTED_AX).loc[tuple(entry.parts[1:3])])


@pytest.mark.entries("talawar.*.e0_as_stated")
def test_the_stated_separation_factors(entry, india):
    entry.check(expectancies(india, STATED_AX).loc[("total", "total"), 0])


@pytest.mark.entries("talawar.*.open_interval")
def test_an_open_last_group(entry, india):
    everyone = india.query("residence == 'total' and sex == 'total'")
    last_rate = everyone["qx"].iloc[-1] / (5 * (1 - everyone["qx"].iloc[-1] / 2))
    entry.check(expectancies(everyone, STATED_AX, last_rate).iloc[0][[0, 80]])


@pytest.mark.entries("talawar.adj_r2.*")
def test_adjusted_r2(entry, india):
    table = jm.fit_polynomial(india, 6, basis=entry.parts[-1]).table
    entry.check(table.set_index(["residence", "sex"]).loc[POPULATIONS, "adjusted_r2"])


@pytest.mark.entries("talawar.*.degree")
def test_chosen_degree(entry, india):
    everyone = india.query("residence == 'total' and sex == 'total'")
    tables = [jm.fit_polynomial(everyone, rule).table for rule in ("forward", "backward")]
    entry.check(np.ravel([[t[f"{end}_degree"] for t in tables] for end in ("lower", "upper")]))
