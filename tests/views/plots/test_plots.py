import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import jaxmort as jm

KINDS = [
    "overview",
    "fit",
    "residuals",
    "residual_map",
    "parameters",
    "trend",
    "survival",
    "deaths",
]
#: Each would raise an error, or vanish from a legend, if it were not treated as text.
AWKWARD = ["$x^$ $\\nothing$", "_under"]


def words(figure):
    """Every text, once the figure has been laid out."""
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.fixture(scope="module")
def awkward(exact):
    frames = [exact.assign(place=name) for name in AWKWARD]
    with pytest.warns(jm.FitWarning):
        return jm.fit(pd.concat([*frames, exact.assign(place="none", deaths=0)]), "makeham")


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_many_schedules_on_labelled_axes(fits, kind):
    figure = fits.plot(kind)
    assert isinstance(figure, Figure)
    for ax in figure.axes:
        assert ax.has_data()
        assert ax.get_ylabel()
        assert ax.get_xlabel() or ax.get_label() == "<colorbar>"


@pytest.mark.parametrize("kind", [*KINDS, "shares"])
def test_keys_stay_text_and_a_failure_spoils_nothing(awkward, kind):
    assert set(AWKWARD) <= set(words(awkward.plot(kind)))


@pytest.mark.parametrize("kind", ["fit", "residuals", "parameters", "trend", "survival", "shares"])
def test_a_failed_schedule_alone_says_so(awkward, kind):
    notes = [text.get_text() for text in awkward.plot(kind, place="none").axes[0].texts]
    assert notes == ["No fit: no deaths"] if kind == "fit" else notes[0].startswith("No ")


def test_two_dates_are_two_whole_years_on_every_axis(data):
    recent = data[data["year"] > 2018]
    dated = recent.assign(year=pd.to_datetime(recent["year"].astype(str)))
    found = words(jm.fit(dated, "makeham").plot())
    assert found.count("2019") >= 3
    assert not any("00:00" in text for text in found)


def test_an_overview_of_many_says_what_it_leaves_out(fits):
    found = words(fits.plot())
    assert "Fitted curves (300 of 400)" in found
    assert any(text.startswith("makeham, 400 schedules") for text in found)


def test_a_trend_has_the_estimates_and_their_intervals(fits):
    ax = fits.plot("trend", quantity="e30", region="simulated 2").axes[0]
    expected = fits.select(region="simulated 2", sex="female").estimate("e30")
    assert_allclose(ax.lines[0].get_xydata(), expected[["year", "value"]])
    assert ax.get_legend().get_texts()[0].get_text() == "female"
    assert ax.get_legend().legend_handles[0].get_color() == ax.lines[0].get_color()
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [expected["lower"].min(), expected["upper"].max()])


def test_survival_and_deaths_are_shares_of_the_first_age(exact):
    fit = jm.fit(exact, "makeham")
    age, alive = fit.plot("survival").axes[0].lines[0].get_xydata().T
    closed = np.exp(-2e-4 * (np.exp(0.1 * age) - np.exp(3)) - 5e-4 * (age - 30))
    assert_allclose(alive, closed, atol=2e-3)
    deaths = fit.plot("deaths").axes[0].lines[0].get_ydata()
    assert_allclose(deaths[:-1], -np.diff(closed), atol=3e-4)


def test_a_map_puts_a_shock_at_its_age_and_year_and_leaves_gaps_blank(exact):
    data = pd.concat(exact.assign(year=year) for year in (2000, 2001, 2002, 2010))
    data.loc[(data["year"] == 2001) & (data["age"] == 50), "deaths"] *= 3
    mesh = jm.fit(data, "makeham").plot("residual_map").axes[0].collections[0]
    values, corners = mesh.get_array(), mesh.get_coordinates()
    row, column = np.unravel_index(values.argmax(), values.shape)
    assert corners[row, column].tolist() == [2000.5, 50]
    assert np.diff(corners[0, :, 0])[~values.mask[0]].tolist() == [1, 1, 1, 1]


def test_it_draws_on_the_users_axes(fits, one):
    figure = Figure()
    left, right = figure.subfigures(1, 2)
    ax, axes = left.subplots(), right.subplots(3)
    assert fits.plot(ax=ax, **one) is figure
    assert fits.plot("parameters", ax=axes) is figure
    assert [own.get_ylabel() for own in figure.axes] == [
        "Deaths per person-year",
        *(f"Parameter {name}" for name in "abc"),
    ]


def test_sensitivities_and_decompositions_are_bars_or_lines(fits, one):
    chosen = fits.select(**one)
    bars = fits.plot("sensitivity", quantity="e30", **one).axes[0].patches
    assert_allclose([bar.get_width() for bar in bars], chosen.sensitivity("e30")["elasticity"])
    slopes = chosen.sensitivity("e30", "deaths")
    line = jm.plot(slopes).axes[0].lines[0]
    assert_allclose(line.get_xydata().T, [slopes["age"] + 0.5, slopes["elasticity"]])
    parts = pd.DataFrame(
        {"sex": ["f", "f", "m", "m"], "parameter": ["a", "b"] * 2, "contribution": [1, -2, 3, -4]}
    )
    assert [bar.get_width() for bar in jm.plot(parts, sex="m").axes[0].patches] == [3, -4]


def test_laws_are_compared_by_criterion_and_by_eye(data, fits, one, drawn):
    ranks = jm.compare(data, ["gompertz", "makeham"], criterion="bic")
    wins = ((ranks["law"] == "makeham") & (ranks["rank"] == 1)).sum()
    found = words(jm.plot(ranks))
    assert {f"makeham\nbest in {wins} of 400", "BIC less that of the best law"} <= set(found)
    rival = jm.fit(data, "gompertz")
    lines = drawn(jm.plot({"plain": rival, "with c": fits}, **one).axes[0])
    assert_allclose(lines["plain"][1], rival.select(**one).predict()["rate"])
    assert_allclose(lines["with c"][1], fits.select(**one).predict()["rate"])


def test_a_mixture_shows_each_groups_hazard_and_share(drawn):
    def groups(x):
        m, beta, size = np.array([[2e-3, 2e-5], [0.05, 0.1], [0.2, 0.8]])[:, :, None]
        alive = size * np.exp(-m / beta * np.expm1(beta * x))
        return m * np.exp(beta * x), alive / alive.sum(axis=0)

    age = np.arange(101)
    rate = np.sum(np.prod(groups(age + 0.5), axis=0), axis=0)
    data = pd.DataFrame({"age": age, "deaths": 1e7 * rate, "exposure": 1e7})
    above, below = jm.fit(data, "gompertz_mixture(2)").plot("subpopulations").axes
    x, hazard = drawn(above)["subpopulation 1"]
    assert_allclose(hazard, groups(x)[0][0], rtol=1e-2)
    assert_allclose([line.get_ydata() for line in below.lines], groups(x)[1], atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fits: fits.plot("residual"), "Did you mean 'residuals'"),
        (lambda fits: fits.plot(sex="men"), "No schedule has sex='men'"),
        (lambda fits: fits.plot(yaer=2020), "Did you mean 'year'"),
        (lambda fits: fits.plot("fit", quantity="e65"), "`quantity` is for kind='trend'"),
        (lambda fits: fits.plot("sensitivity"), "needs a quantity"),
        (lambda fits: fits.plot("trend", over="sex"), "over='sex' needs a number"),
        (lambda fits: fits.plot("shares"), "at most 12 of the 400"),
        (lambda fits: fits.plot(level=95), "level must lie between"),
        (lambda fits: fits.plot(ax="left"), "ax must be matplotlib Axes"),
        (lambda fits: fits.plot("parameters", ax=Figure().subplots()), "3 panels, but ax holds 1"),
        (lambda fits: jm.plot([fits]), "one schedule. Choose it by key: region, sex, year"),
        (lambda fits: jm.plot(fits.table), "draws the frames of"),
        (lambda fits: jm.plot("makeham"), "needs a result frame"),
    ],
)
def test_mistakes_are_named(fits, call, message):
    with pytest.raises(jm.InputError, match=message):
        call(fits)


def test_a_notebook_shows_a_figure_without_pyplot(fits):
    assert fits.plot("residuals")._repr_png_().startswith(b"\x89PNG")
    fits.plot("residuals").savefig(page := io.BytesIO(), format="pdf")
    assert page.getvalue().startswith(b"%PDF")


def test_matplotlib_is_loaded_on_use_and_left_as_it_was():
    script = """
import sys, pandas as pd, jaxmort as jm
import jaxmort.api.fit, jaxmort.views.report
assert "matplotlib" not in sys.modules
import matplotlib
matplotlib.use("svg")
before = dict(matplotlib.rcParams)
figure = jm.plot(pd.DataFrame({"age": [0, 1], "contribution": [1.0, 2.0]}))
assert dict(matplotlib.rcParams) == before and "matplotlib.pyplot" not in sys.modules
figure.show()
assert sys.modules["matplotlib.pyplot"].gcf() is figure
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_a_figure_is_ready_for_a_paper(data, one):
    fits = jm.fit(data, "gamma_gompertz")
    assert "gamma_gompertz" in words(jm.plot([fits], **one))
    figure = fits.plot("fit", figsize=(3.5, 3), ages=(80, 89), **one)
    rates = fits.select(**one).predict(range(80, 90))["rate"]
    assert figure.get_size_inches().tolist() == [3.5, 3]
    assert figure.axes[0].get_xlim() == (80, 90)
    assert rates.min() / 3 < figure.axes[0].get_ylim()[0] < rates.min()
    figure.savefig(page := io.BytesIO(), format="pdf")
    assert b"/FontFile2" in page.getvalue()
    assert b"/Type3" not in page.getvalue()
    ax = fits.plot("trend", quantity="e65", region=["simulated 1", "simulated 2"]).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Year", "Life expectancy at age 65 (years)")
    assert (
        len({line.get_marker() for line in ax.lines})
        == len({line.get_linestyle() for line in ax.lines})
        == 4
    )


def test_many_areas_are_sorted_dots_with_lines():
    value = np.random.default_rng(0).normal(80, 2, 100)
    frame = pd.DataFrame(
        {
            "area": range(100),
            "quantity": "e0",
            "value": value,
            "lower": value - 1,
            "upper": value + 2,
        }
    )
    ax = jm.plot(frame).axes[0]
    x, rank = ax.lines[0].get_xydata().T
    assert_allclose(x[np.argsort(rank)], np.sort(value)[::-1])
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], np.c_[x - 1, x + 2])


def test_effects_are_drawn_without_their_intercept(exact):
    data = pd.concat([exact.assign(sex="f"), exact.assign(sex="m", deaths=2 * exact["deaths"])])
    (ax,) = jm.fit(data, "gompertz", covariates={"a": "sex"}).plot("effects").axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["sex: m"]
    assert_allclose(ax.lines[0].get_xdata(), np.log(2))


def test_a_lexis_plot_shows_rates_and_their_yearly_fall(exact):
    years = [exact.assign(year=2000 + t, deaths=exact["deaths"] * 0.98**t) for t in (0, 1, 2, 4, 5)]
    fits = jm.fit(pd.concat(years), "makeham")
    rate, fall, residual = (
        fits.plot("lexis", quantity=name).axes[0].collections[0].get_array()
        for name in ("rate", "improvement", "residual")
    )
    np.testing.assert_allclose(rate[:, 0], exact["deaths"] / exact["exposure"], rtol=1e-4)
    assert fall.count() == rate.count()
    np.testing.assert_allclose(fall.compressed(), 2, atol=1e-3)
    np.testing.assert_allclose(residual.compressed(), 0, atol=1e-3)
    with pytest.raises(jm.InputError, match="several years"):
        jm.fit(exact, "makeham").plot("lexis")
