"""Names, descriptions, starting rules and nested laws."""

from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.kernels.observed import Observed
from tests.kernels.laws import textbook
from tests.kernels.laws.unaided import quietly

MORTALITY_LAWS = """gompertz gompertz0 invgompertz makeham makeham0 opperman thiele wittstein perks
weibull invweibull vandermaen vandermaen2 strehler_mildvan quadratic beard beard_makeham ggompertz
siler HP HP2 HP3 HP4 rogersplanck martinelle carriere1 carriere2 kostaki kannisto kannisto_makeham
demoivre neggompertz steffensen pareto_2 scholey_shifted_power scholey gompertz_logquad
makeham_logquad""".split()  # noqa: SIM905


def test_every_name_of_mortality_laws_is_a_law_of_its_own():
    assert len({jm.get_law(name.upper()) for name in MORTALITY_LAWS}) == 38
    assert set(MORTALITY_LAWS) <= set(textbook.TEXTBOOK)


def test_names_and_aliases_lead_back_to_their_law():
    for name in jm.list_laws():
        law = jm.get_law(name)
        assert law.name == name
        assert law.text
        assert law.source
        assert all(jm.get_law(alias) is law for alias in law.aliases)


def test_a_family_gives_one_object_for_an_order():
    law = jm.get_law(" GM( 2, 03 ) ")
    assert (law.name, law.parameters) == ("gm(2,3)", ("a0", "a1", "b0", "b1", "b2"))
    assert jm.get_law(law.name) is law


@pytest.mark.parametrize(
    "order", ["", "()", "(2)", "(0,0)", "(1,-2)", "(1.5,2)", "(r,s)", "(0,21)", f"(0,{'9' * 5000})"]
)
def test_an_impossible_order_is_refused(order):
    with pytest.raises(
        jm.InputError, match=r"gm\(r,s\) in whole numbers, with r \+ s from 1 to 20"
    ):
        jm.get_law(f"gm{order}")


def test_the_command_lists_and_describes(capsys):
    assert main(["laws"]) == 0
    listed = [line.split()[0] for line in capsys.readouterr().out.splitlines() if line]
    assert {*jm.list_laws(), "gm(r,s)"} <= set(listed)
    assert main(["laws", "PERKS"]) == 0
    described = capsys.readouterr().out
    for fact in ["Perks 1932", "a ≥ 0, b > 0, c in [1, 3], d ≥ 0", "k = d/b", "30–100"]:
        assert fact in described
    assert main(["laws", "perk"]) == 2
    assert "'perks'" in capsys.readouterr().err


def test_the_manual_has_the_catalogue(capsys):
    main(["laws", "--markdown"])
    page = (Path(__file__).parents[3] / "docs" / "laws.md").read_text(encoding="utf-8")
    assert capsys.readouterr().out in page, "paste in the output of `jaxmort laws --markdown`"


def awkward_schedules():
    """Abridged ages, bare rates, narrow ranges, single deaths, and flat or huge rates."""
    age = np.arange(104) + 0.5
    rate = 0.02 * np.exp(-age) + 4e-4 + 3e-5 * np.exp(0.1 * age)
    everywhere, random = np.ones(104), np.random.default_rng(0)
    windows = [
        age < 4,
        (age > 20) & (age < 25),
        age > 99,
        np.isin(age, [0.5, 2.5]) | (age % 5 == 2.5),
    ]
    pairs = [(1e4 * rate * window, 1e4 * window) for window in windows]
    pairs += [(everywhere, 1 / rate), (everywhere, 100 * everywhere), (3 * everywhere, everywhere)]
    pairs += [(1.0 * (age == at), 50 * everywhere) for at in (0.5, 50.5, 103.5)]
    pairs += [(1.0 * random.poisson(20 * rate), 20 * everywhere) for _ in range(6)]
    deaths, exposure = map(np.array, zip(*pairs, strict=True))
    return Observed(np.broadcast_to(age, deaths.shape), deaths, exposure)


@pytest.mark.parametrize("name", [*textbook.TEXTBOOK, "makeham+hump", "gm(0,12)", "gm(3,0)"])
def test_some_start_is_finite_and_positive_on_awkward_data(name):
    law = jm.get_law(name)
    law = law if law.working is None else law.working(0.0, 103.0).law

    def is_sound(observed):
        verdicts = []
        for start in law.starts(observed):
            inside = {n: jax.numpy.clip(start[n], *law.limits(n)) for n in law.parameters}
            values = law.evaluate(observed.age, inside)
            is_fine = (values < np.inf) & ((values > 0) | (observed.deaths == 0))
            verdicts.append((is_fine | (observed.exposure == 0)).all())
        return jax.numpy.array(verdicts).any()

    with jax.enable_x64(True):
        verdicts = np.asarray(jax.jit(jax.vmap(is_sound))(awkward_schedules()))
    assert np.flatnonzero(~verdicts).tolist() == []


@pytest.mark.parametrize(
    ("law", "nested", "ages"),
    [
        ("makeham", "gompertz", (30, 95)),
        ("beard", "kannisto", (55, 109)),
        ("kostaki", "HP", (0, 100)),
        ("gm(2,3)", "makeham", (30, 95)),
    ],
)
def test_a_law_fits_no_worse_than_one_nested_in_it(law, nested, ages, hmd):
    data = hmd[hmd["year"].isin([1900, 2000])]
    data = data.assign(
        kind=data["sex"], case=data["country"].astype(str) + data["year"].astype(str)
    )
    wide, narrow = (quietly(data, name, ages=ages)["deviance"] for name in (law, nested))
    assert len(wide) > 80
    assert (wide <= narrow + 0.01).all()


def test_fixing_a_power_of_age_falls_back_on_the_reported_parameters(exact):
    rates, truth = textbook.ADULT["gm(2,3)"]
    ages = np.arange(30, 96)
    found = quietly(exact(ages, rates(ages)), "gm(2,3)", fixed={"a1": truth["a1"]}).iloc[0]
    assert_allclose(found[list(truth)].astype(float), list(truth.values()), rtol=1e-5)
