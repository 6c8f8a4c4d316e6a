"""Records with dates and amounts."""

import datetime as dt
import tracemalloc
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm

DATES = {"birth": "born", "entry": "joined", "exit": "left"}


def lives_of(*rows):
    return pd.DataFrame(rows, columns=["born", "joined", "left", "died"])


def age_on(day, born):
    return day.year - born.year - ((day.month, day.day) < (born.month, born.day))


@pytest.mark.filterwarnings("ignore:.*outside the period")
def test_exposure_agrees_with_a_count_of_days():
    random, day = np.random.default_rng(0), dt.timedelta(1)
    rows = [
        (dt.date(1948, 2, 29), dt.date(2015, 1, 1), dt.date(2017, 3, 1), 1),
        (dt.date(1948, 2, 29), dt.date(2015, 2, 28), dt.date(2016, 2, 29), 1),
        (dt.date(1950, 6, 1), dt.date(2014, 1, 1), dt.date(2018, 6, 1), 1),
    ]
    for born, joined, stay, died in random.integers(
        [0, 0, 1, 0], [4000, 2200, 1500, 2], (80, 4)
    ).tolist():
        joined = dt.date(2013, 6, 1) + joined * day
        rows.append((dt.date(1940, 1, 1) + born * day, joined, joined + stay * day, died))
    lives = lives_of(*rows).assign(pension=np.arange(len(rows)) + 1.0)
    start, end = dt.date(2015, 1, 1), dt.date(2019, 7, 1)
    days, amounts, deaths = Counter(), Counter(), Counter()
    for born, joined, left, died, pension in lives.itertuples(index=False):
        today = max(joined, start)
        while today < min(left + died * day, end):
            cell, today = (today.year, age_on(today, born)), today + day
            days[cell], amounts[cell] = days[cell] + 1, amounts[cell] + pension
            deaths[cell] += died * (today - day == left)
    cells = jm.from_records(lives, **DATES, period=(start, end), years=True, amount="pension")
    cells = cells[cells["exposure"] > 0].set_index(["year", "age"])
    assert (365.25 * cells["exposure"]).to_dict() == approx(dict(days))
    assert (365.25 * cells["amount_exposure"]).to_dict() == approx(dict(amounts))
    assert cells["deaths"].to_dict() == dict(deaths)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("1950-01-01", "2016-01-01", "2015-01-01", 0), "not be before 'joined'"),
        (("1950-01-01", "03/04/2015", "2016-01-01", 0), "03/04/2015"),
        ((None, "2015-01-01", "2016-01-01", 0), "hold a date"),
    ],
)
def test_a_bad_record_is_named(row, message):
    with pytest.raises(jm.InputError, match=message):
        jm.from_records(lives_of(row), **DATES)


def test_a_death_outside_the_period_is_reported():
    lives = lives_of(("1950-01-01", "2015-01-01", "2021-01-01", 1))
    with pytest.warns(jm.DataWarning, match="1 deaths fall outside"):
        cells = jm.from_records(lives, **DATES, period=("2015-01-01", "2020-01-01"))
    assert (cells["deaths"].sum(), cells["exposure"].sum()) == approx((0, 1826 / 365.25))


@pytest.mark.parametrize(
    ("joined", "left", "year", "age", "days"),
    [
        ("2010-01-01", "2015-01-01", 2015, 64, 1),  # the first day of the period
        ("2010-01-01", "2019-12-31", 2019, 69, 214),  # its last
        ("2010-01-01", "2017-01-01", 2017, 66, 1),
        ("2010-01-01", "2017-06-01", 2017, 67, 1),  # a birthday
        ("2010-01-01", "2017-05-31", 2017, 66, 151),
        ("2016-03-05", "2016-03-05", 2016, 65, 1),  # the day of entry
    ],
)
@pytest.mark.parametrize("period", [("2015-01-01", "2020-01-01"), None])
def test_a_death_belongs_to_its_own_day_and_has_exposure(joined, left, year, age, days, period):
    lives = lives_of(("1950-06-01", joined, left, 1))
    cells = jm.from_records(lives, **DATES, period=period, years=True)
    found = cells.loc[cells["deaths"] > 0, ["year", "age", "deaths", "exposure"]]
    assert found.to_numpy().tolist() == [[year, age, 1, days / 365.25]]
    in_pairs = jm.from_records(lives, **DATES, period=period and iter(period), width=2)
    assert in_pairs.query("deaths > 0")["age"].tolist() == [age - age % 2]


def test_periods_that_adjoin_count_each_death_and_day_once():
    lives = lives_of(
        ("1950-06-01", "2010-01-01", "2015-01-01", 1), ("1950-06-01", "2010-01-01", "2020-01-01", 1)
    )
    found = []
    for year in (2010, 2015, 2020):
        with pytest.warns(jm.DataWarning, match="outside the period"):
            cells = jm.from_records(lives, **DATES, period=(f"{year}-01-01", f"{year + 5}-01-01"))
        found += [cells["deaths"].sum(), 365.25 * cells["exposure"].sum()]
    assert found == approx([0, 2 * 1826, 1, 1 + 1826, 1, 1])


def test_long_spells_need_no_more_memory_than_short_ones():
    def peak(left):
        lives = lives_of(("1950-06-01", "1980-03-01", left, 0)).loc[[0] * 20_000]
        tracemalloc.start()
        cells = jm.from_records(lives, **DATES, years=True)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert cells["exposure"].sum() == approx(20_000 * (int(left[:4]) - 1980), rel=1e-3)
        return most

    assert peak("2020-03-01") < 1.5 * peak("1984-03-01")
