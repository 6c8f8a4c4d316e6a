"""The conditioned cubic, King–Hardy and the closed table of Slovakia, 2001."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

ANCHOR = {"age": 100, "rate": 0.5}
CUBIC = {"ages": (70, 94), "loss": "log_squares", "anchor": ANCHOR}


@pytest.fixture(scope="module")
def printed():
    return jm.sample_data("slovakia")


@pytest.fixture(scope="module")
def counts(printed):
    width = np.where(printed["open_interval"], np.inf, 1.0)
    return printed[["sex", "age", "deaths", "exposure"]].assign(width=width)


@pytest.fixture(scope="module")
def whole(shared, counts):
    young = jm.read(shared / "data" / "hmd" / "SVK.csv.gz").query("year == 2001 and age < 80")
    return pd.concat([young.assign(width=1.0)[counts.columns], counts])


@pytest.fixture(scope="module")
def cubic(whole):
    return jm.fit(whole, "cubic", age_offset=0, **CUBIC)


def of(frame, sex):
    return frame[frame["sex"] == sex].set_index("age")


def table_of(printed, sex, column, close="limit"):
    q = printed[["sex", "age"]].assign(probability=printed[column])
    return of(jm.life_table(q, "uniform", close=close, close_from=101), sex)


@pytest.mark.entries("pastor.*.q_empirical")
def test_crude_probabilities(entry, printed):
    entry.check(of(jm.crude_rates(printed), entry.sex).loc[[80, 90, 100], "probability"])


@pytest.mark.entries("pastor.*.cubic.q", "pastor.*.cubic.q_80_88")
def test_cubic_probabilities(entry, cubic):
    ages = {"male.cubic.q": range(89, 101), "male.cubic.q_80_88": range(80, 89)}
    curve = cubic.predict(ages.get(entry.id.removeprefix("pastor."), range(80, 101)))
    entry.check(of(curve, entry.sex)["probability"])


@pytest.mark.entries("pastor.*.cubic.coef")
def test_cubic_coefficients(entry, cubic):
    entry.check(cubic.table.set_index("sex").loc[entry.sex, list("bcde")])


@pytest.mark.entries("pastor.*.cubic.inflexion", "pastor.*.cubic.maximum")
def test_where_the_cubic_turns(entry, cubic):
    q = of(cubic.predict(np.arange(90, 115, 0.02)), entry.sex)["probability"]
    steepest = q.index[np.argmax(np.gradient(q))]
    entry.check([q.idxmax(), q.max()] if entry.parts[-1] == "maximum" else steepest)


@pytest.mark.entries("pastor.*.king_hardy.*")
def test_king_hardy(entry, printed):
    q = printed[["sex", "age"]].assign(probability=printed["q_king_hardy"])
    a, b, c = jm.king_hardy(q, ages=(80, 100)).set_index("sex").loc[entry.sex, list("abc")]
    if entry.parts[-1] == "params":
        entry.check([c, a, np.exp(b)])
    else:
        rates = jm.rates("makeham", {"a": a, "b": b, "c": c}, [80, 90, 100])
        entry.check(-np.expm1(-np.asarray(rates)))


@pytest.mark.entries("pastor.*.e_gain")
def test_gain_in_life_expectancy(entry, printed):
    new, old = (table_of(printed, entry.sex, name)["ex"] for name in ("q_cubic", "q_king_hardy"))
    entry.check((new - old)[[80, 90]])


@pytest.mark.entries("pastor.*.e100_cut")
def test_limit_age(entry, printed):
    entry.check(table_of(printed, entry.sex, "q_cubic").loc[100, "ex"])


@pytest.mark.entries("pastor.female.open_row")
def test_open_row(entry, printed):
    table = table_of(printed, entry.sex, "q_cubic", close=0.5)
    entry.check(table.loc[101, ["lx", "Tx"]] * 455 / table.loc[100, "lx"])


@pytest.mark.entries("pastor.constant_force")
def test_constant_force(entry):
    data = pd.DataFrame({"age": [101, 102], "rate": 0.5})
    entry.check(jm.life_table(data, "constant_hazard", close=0.5).loc[0, ["qx", "ax", "ex"]])


@pytest.mark.entries("pastor.male.moving_average")
def test_moving_average(entry, counts):
    table = jm.graduate(counts, "cubic", loss="log_squares", anchor=ANCHOR)
    entry.check(of(table, entry.sex).loc[86:88, "smoothed"])


@pytest.mark.entries("pastor.female.l100", "pastor.female.share_80_plus")
def test_whole_table(entry, whole):
    closing = {"method": "uniform", "close": "limit", "close_from": 101}
    table = of(jm.graduate(whole, "cubic", splice=77, **CUBIC, **closing), entry.sex)
    share = 100 * table.loc[80, "Tx"] / table.loc[0, "Tx"]
    entry.check(table.loc[100, "lx"] if entry.parts[-1] == "l100" else share)


@pytest.mark.entries("pastor.female.ols.*")
def test_linear_forms(entry, counts):
    law = entry.parts[-1]
    options = {
        "kannisto": {"loss": "logit_squares"},
        "coale_kisker": {"age_offset": 0, "anchor": ANCHOR},
    }
    fits = jm.fit(counts, law, **{"ages": (80, 94), "loss": "log_squares"} | options.get(law, {}))
    first, *others = fits.table.set_index("sex").loc[entry.sex, list(fits.law.parameters)]
    if law == "weibull":  # the catalogue has it by scale and shape
        log_rate = np.log(of(fits.predict([80, 94]), entry.sex)["rate"])
        entry.check(np.polyfit(np.log([80.5, 94.5]), log_rate, 1)[::-1])
    else:
        entry.check([first if law == "coale_kisker" else np.log(first), *others])
