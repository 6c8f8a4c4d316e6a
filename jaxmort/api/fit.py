"""`jaxmort.fit`: from a frame to fits."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxmort.api.fits import Fits
from jaxmort.fitting.amounts import in_units, wants_amounts
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.open_groups import warn_of_open_groups
from jaxmort.fitting.results import check_names, warn_of_trouble
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings
from jaxmort.fitting.state import with_deaths_outside
from jaxmort.fitting.ties.fit import fill_gaps
from jaxmort.fitting.ties.structure import covariate_keys
from jaxmort.io.keys import Keys
from jaxmort.io.paths import PathLike
from jaxmort.kernels.definition import Bounds, Params
from jaxmort.kernels.law import Law
from jaxmort.kernels.losses import LossLike
from jaxmort.runtime.devices import Devices


def fit(
    data: pd.DataFrame,
    law: str | Law,
    *,
    by: Keys | None = None,
    ages: tuple[float, float] | None = None,
    loss: LossLike | None = None,
    exposure: str = "central",
    age_offset: float | None = None,
    fixed: Params | None = None,
    bounds: Bounds | None = None,
    start: Params | None = None,
    anchor: Mapping[str, Any] | None = None,
    covariates: Mapping[str, str] | None = None,
    across: Keys | None = None,
    shared: Mapping[str, Keys] | None = None,
    pool: Keys | None = None,
    smooth: str | None = None,
    smoothness: float | None = None,
    penalty: float | tuple[float | None, float | None] | None = None,
    weights: str | None = None,
    target: str | None = None,
    errors: str | None = None,
    solver: Any = "scoring",
    client: Any = None,
    checkpoint: PathLike | None = None,
    devices: Devices | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> Fits:
    """Fit a law to every schedule of a frame.

    Args:
        data: key columns, `age`, optionally `width`, and then `deaths` and `exposure`, or `rate`,
            `probability` or `survivors`.
        law: a name from `list_laws()`, or a `Law`; or "spline" or "whittaker", for a curve that
            follows the data.
        by: the columns that tell schedules apart; by default, all that do.
        ages: `(first, last)`, inclusive; by default the law's usual ages.
        loss: a name, or a JAX function `(fitted, deaths, exposure)` of one term a cell. By default
            "poisson" for central exposure, "binomial" for initial, and else "log_squares".
        exposure: "central" (person-years) or "initial" (lives at the start of the interval).
        age_offset: where in the year of age a hazard is taken, from 0 to 1. By default it is
            integrated over each year below age 5, and taken at the middle of later years.
        fixed: values to hold, by parameter.
        bounds: `(lower, upper)` by parameter, in place of the law's own.
        start: values by parameter. This start races the law's own, and the best optimum wins.
        anchor: one more point, such as `{"age": 100, "rate": 0.5}`. With `"exact": True`, the
            curve passes through it.
        covariates: by parameter, a formula in the keys: `{"a": "sex + year"}`. It gives the
            parameter, or its logarithm if it is a level. Other parameters are common to a group.
        across: further keys whose schedules belong to one group, though no formula names them.
        shared: by parameter, the key or keys across which it has one value: `{"b": "sex"}`.
        pool: the key or keys across which parameters are shrunk towards their common mean.
        smooth: the key, such as "year", along which parameters follow a smooth path. With `pool`,
            each member departs from one path, by the same in every year.
        smoothness: the reach of that smoothing, in the key's units; by default the data choose.
        penalty: a spline's λ, or `(age, year)` with `smooth`; by default the data choose.
        weights: a column by which to multiply each cell's term of the loss; or "amount", to count
            each life by the amount that `from_records` was given.
        target: what is compared with the law: "rate", "probability", "survivors" or "deaths".
            By default, what the data give.
        errors: standard errors from the "model", "scaled" by the dispersion, or by the "sandwich".
            By default "model" for a likelihood and "sandwich" for other losses.
        solver: "scoring", the default, is the quickest.
        client: a `distributed.Client`, whose workers then do the fitting.
        checkpoint: a folder for finished parts. The same call, run again, does only what is left.
        devices: "cpu", "gpu", or a list of JAX devices or their numbers; by default all.
        chunk_size: schedules that a device steps in lockstep; by default what suits it.
        progress: show a bar. By default it appears for long work on a terminal.

    >>> data = pd.DataFrame({"age": [60, 61, 62], "deaths": [10, 20, 40], "exposure": 1000})
    >>> fit(data, "gompertz").table[["b", "status"]]
              b     status
    0  0.693147  converged
    """
    settings = Settings.of_call(fit, locals())
    column = None if (by_amounts := wants_amounts(data, weights)) else weights
    schedules = checked_schedules(data, by, column, keys=covariate_keys(settings), copy=False)
    if by_amounts:
        schedules, settings = in_units(schedules, settings)
    schedules = fill_gaps(schedules, settings)
    if client is None and checkpoint is None:
        state = fit_schedules(schedules, settings, progress=progress)
    else:
        from jaxmort.fitting.cluster.parts import fit_in_parts  # Parquet loads only if needed

        state = fit_in_parts(schedules, settings, client, checkpoint, progress)
    state = with_deaths_outside(state, schedules)
    check_names(state.prepared)
    if settings.law.spline is not None:
        warn_of_open_groups(data, schedules, state)
    warn_of_trouble(
        lambda: state.table, state.keys, state.estimates.status, state.estimates.dropped
    )
    return Fits(state)
