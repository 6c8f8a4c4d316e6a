"""Individual lives as deaths and exposure."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import jaxmort as jm


def lives(count, seed=0):
    """Gompertz lives that enter late, and leave after at most 15 years or at 96."""
    random = np.random.default_rng(seed)
    entry = random.uniform(30, 90, count)
    death = np.log(np.exp(0.1 * entry) + random.exponential(size=count) * 0.1 / 3e-5) / 0.1
    end = np.minimum(entry + random.uniform(0, 15, count), 96)
    columns = {"entry_age": entry, "exit_age": np.minimum(death, end), "died": death <= end}
    return pd.DataFrame(columns).assign(group=random.choice(["b", "a", "c"], count))


@pytest.mark.parametrize("width", [1, 5, 0.25])
def test_every_cell_against_the_definition(width):
    records = lives(200)
    table = jm.from_records(records, by="group", width=width)
    own = table.group.to_numpy()[:, None] == records.group.to_numpy()
    age, entry, end = table.age.to_numpy()[:, None], *records.to_numpy()[:, :2].astype(float).T
    lived = np.maximum(np.minimum(end, age + width) - np.maximum(entry, age), 0)
    dies = records.died.to_numpy() & (age < end) & (end <= age + width)
    np.testing.assert_allclose(table.exposure, np.sum(own * lived, axis=1), atol=1e-11)
    np.testing.assert_array_equal(table.deaths, np.sum(own & dies, axis=1))
    assert table.deaths.sum() == records.died.sum()
    assert table.exposure.sum() == pytest.approx(np.sum(end - entry))


def test_a_fit_agrees_with_the_likelihood_of_the_lives():
    records = lives(30_000)
    entry, end, died = records.entry_age, records.exit_age, records.died

    def profile(b):
        a = died.sum() * b / np.sum(np.exp(b * end) - np.exp(b * entry))
        return -np.sum(np.log(a) + b * end[died])

    exact = minimize_scalar(profile, bounds=(0.05, 0.15), options={"xatol": 1e-9}).x
    row = jm.fit(jm.from_records(records), "gompertz").table.iloc[0]
    assert abs(row.b - exact) < 0.1 * row.b_se
    assert abs(row.b - 0.1) < 3 * row.b_se


def test_a_death_on_an_edge_stays_with_its_exposure():
    records = pd.DataFrame({"from": [0.7], "to": [0.1 * 12], "dead": [1]})
    table = jm.from_records(records, entry="from", exit="to", died="dead", width=0.1)
    assert table.age.tolist() == [0.7, 0.8, 0.9, 1.0, 1.1]
    assert table.deaths.tolist() == [0, 0, 0, 0, 1]


def test_a_death_without_exposure_is_kept_and_reported():
    records = pd.DataFrame({"entry_age": [50, 60], "exit_age": [51, 60], "died": [0, 1]})
    with pytest.warns(jm.DataWarning, match="first at age 60"):
        assert jm.from_records(records).deaths.sum() == 1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"exit_age": [61, 50]}, {}, "not be below 'entry_age', but row 1"),
        ({"entry_age": [60, None]}, {}, "'entry_age' must be an age in years"),
        ({"exit_age": [22_000, 23_000]}, {}, "must be an age in years"),
        ({"exit_age": pd.to_datetime(["2020-01-01"] * 2)}, {}, "Convert them to ages"),
        ({"died": [1, 2]}, {}, "1 or True for a death"),
        ({"died": ["yes", "perhaps"]}, {}, "1 or True for a death"),
        ({}, {"died": "dead"}, "Unknown `died` column"),
        ({}, {"by": "sex"}, "Unknown `by` column"),
        ({}, {"width": 0}, "positive number"),
        ({}, {"width": 1e-4}, "wider"),
    ],
)
def test_bad_records(change, options, message):
    records = pd.DataFrame({"entry_age": [60, 60], "exit_age": [61, 62], "died": [0, 1]} | change)
    with pytest.raises(jm.InputError, match=message):
        jm.from_records(records, **options)
