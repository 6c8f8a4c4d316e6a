"""Actual against expected deaths, and the effects of covariates."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import chi2

import jaxmort as jm
from jaxmort.cli import main


def test_standards_are_matched_by_key_with_exact_limits():
    index = pd.MultiIndex.from_product([["f", "m"], range(60, 64)], names=["sex", "age"])
    standard = index.to_frame(index=False).assign(rate=[0.01] * 4 + [0.02] * 4)
    data = index.to_frame(index=False).assign(deaths=np.arange(8) + 5, exposure=1000)
    data = data.assign(
        amount_deaths=7 * data["deaths"], amount_exposure=7000, amount_exposure_squared=49_000
    )
    found = jm.standardize(data, standard, age_groups=[60, 62], level=0.9)
    deaths, expected = np.array([11, 15, 19, 23]), np.array([20, 20, 40, 40])
    assert found[["sex", "age"]].to_numpy().tolist() == [["f", 60], ["f", 62], ["m", 60], ["m", 62]]
    for name in ("hazard_ratio", "amount_ratio"):  # equal amounts change nothing
        assert found[name].to_numpy() == approx(deaths / expected)
        assert found[f"{name}_lower"].to_numpy() == approx(
            chi2.ppf(0.05, 2 * deaths) / 2 / expected
        )
        assert found[f"{name}_upper"].to_numpy() == approx(
            chi2.ppf(0.95, 2 * deaths + 2) / 2 / expected
        )


def test_the_command_gives_effects(adults, stack, tmp_path, capsys):
    stack(x=adults, y=adults.assign(deaths=2 * adults["deaths"])).to_csv(
        tmp_path / "a.csv", index=False
    )
    assert (
        main(f"fit {tmp_path / 'a.csv'} --law gompertz --covariates a=name --effects -o -".split())
        == 0
    )
    effects = pd.read_csv(io.StringIO(capsys.readouterr().out)).set_index("term")
    assert effects.loc["name[T.y]", "estimate"] == approx(np.log(2))


def test_the_example_finds_the_effects_that_it_simulated(run_example):
    with pytest.warns(jm.DataWarning, match="read 'Member ID' as member|repeat an earlier one"):
        ran = run_example("experience_study")
    effects = ran.variables["fits"].effects().query("parameter == 'a'").set_index("term")
    for term, truth in {"sex[T.male]": 0.4, "log(pension)": -0.2}.items():
        assert abs(effects.loc[term, "estimate"] - truth) < 3 * effects.loc[term, "se"]
    total, pensions = ran.variables["total"], ran.variables["members"]["Pension"].sum() / 1e6
    assert 8 * pensions < total["value"] < total["upper"] < 15 * pensions
