"""A spread of calls, whose saved fits, results and checkpoints are in a folder for each release.

To add a release, run this file with that release installed, and name a new folder. Files that a
release wrote are never made again.
"""

import sys
import warnings
from contextlib import suppress
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxmort as jm


def cells():
    """Deaths that are the same on every machine."""
    index = pd.MultiIndex.from_product(
        [["female", "male"], range(2001, 2005), range(101)], names=["sex", "year", "age"]
    )
    frame = index.to_frame(index=False)
    age, level = frame["age"], 1.5 ** (frame["sex"] == "male") * 0.97 ** (frame["year"] - 2001)
    hump = 5e-4 * np.exp(-8 * np.log((age + 0.5) / 23) ** 2)
    rate = level * (4e-3 / (1 + 9 * age) + hump + 3e-4 + 2e-5 * np.exp(0.1 * age))
    expected = rate * (exposure := np.round(5e4 * np.exp(-((age / 75) ** 5))))
    noise = 2 * np.sqrt(expected) * np.sin(np.arange(len(age)) ** 2)
    return frame.assign(deaths=np.maximum(np.round(expected + noise), 1), exposure=exposure)


def own_law(x, a, b):
    return a * jnp.exp(b * (x - 60))


def own_loss(fitted, deaths, exposure):
    return (fitted * exposure - deaths) ** 2 / (deaths + 1)


def calls(release):
    """By name: the data, the law, and the other arguments of `fit`."""
    data = cells()
    groups = data.assign(age=data["age"] // 5 * 5).groupby(["sex", "year", "age"]).sum()
    grouped = (groups["deaths"] / groups["exposure"]).rename("rate").reset_index()
    own = jm.Law(own_law, bounds={"a": (0, None)}, start={"a": 0.01, "b": 0.1}, ages=(30, 95))
    standard = data.query("sex == 'female' and year == 2001")
    first = {
        "heligman_pollard": (data, "heligman_pollard", {}),
        "siler": (data, "siler", {"errors": "scaled"}),
        "family": (data, "gm(0,4)", {"exposure": "initial"}),
        "grouped_rates": (grouped, "makeham", {"fixed": {"c": 4e-4}}),
        "overdispersed": (data, "gompertz", {"loss": "negative_binomial"}),
        "anchored": (data, "kannisto", {"anchor": {"age": 100, "rate": 0.4, "exact": True}}),
        "shared": (data, "gompertz", {"shared": {"b": "sex"}}),
        "pooled": (data, "gompertz", {"pool": "year"}),
        "smooth": (data.query("year != 2003"), "gompertz", {"smooth": "year", "smoothness": 2}),
        "own_law_and_loss": (data, own, {"loss": own_loss}),
        "relational": (data, jm.relational(standard, "brass", ages=(30, 95)), {}),
    }
    if release == "0.2.0":
        return first
    ragged = data.query("sex == 'female' or year > 2001")
    return first | {
        "covariates": (data, "makeham", {"covariates": {"a": "sex + C(year)", "b": "sex"}}),
        "pooled_covariates": (data, "gompertz", {"covariates": {"a": "sex"}, "pool": "year"}),
        "ragged_groups": (ragged, "gompertz", {"covariates": {"a": "bs(year, df=2, degree=1)"}}),
    }


#: The calls that also leave a checkpoint, from release 0.3.0 on.
CHECKPOINTS = ("siler", "own_law_and_loss", "relational", "covariates")


def faulty_calls():
    """Those that release 0.3.0 got wrong. Their files are in its folder too."""
    data = cells()
    rich = data.assign(income=(data["year"] - 2000) * 1_500_000).drop(columns="year")
    thin = data.assign(rate=data["deaths"] // 400 * 400 / data["exposure"] * (data["age"] % 4 == 0))
    return {
        "overflow": (rich, "gompertz", {"covariates": {"a": "sex + I(income**3 / 1e18)"}}),
        "zeros": (thin.drop(columns=["deaths", "exposure"]), "gompertz", {}),
    }


def results(fits):
    """Numbers that a program may have taken from the fits."""
    found = {
        "estimate": fits.estimate("10q80")[["value", "se"]],
        "predict": fits.predict([80, 90], level=0.9)[["rate", "rate_lower", "probability_upper"]],
        "life_table": fits.life_table().query("age == 85")[["qx", "ax", "ex"]],
        "covariance": fits.covariance()[list(fits.law.parameters)],
    }
    with suppress(jm.InputError):  # of fits without covariates
        found["effects"] = fits.effects()[["estimate", "se"]]
    return {name: np.asarray(frame, float).ravel() for name, frame in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (folder := Path(sys.argv[1])).mkdir()
    recorded = {}
    for name, (data, law, options) in calls(folder.name).items():
        (fits := jm.fit(data, law, **options)).save(folder / f"{name}.parquet")
        recorded |= {f"{name}.{part}": values for part, values in results(fits).items()}
        if name in CHECKPOINTS:
            jm.fit(data, law, **options, checkpoint=folder / f"{name}.checkpoint")
    for name, (data, law, options) in faulty_calls().items() if folder.name == "0.3.0" else ():
        fits = jm.fit(data, law, **options, checkpoint=folder / f"{name}.checkpoint")
        fits.save(folder / f"{name}.parquet")
    np.savez_compressed(folder / "results.npz", **recorded)
