"""Directly standardised rates."""

import pandas as pd

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.health import modelled
from jaxmort.analysis.health.standardized import of_data
from jaxmort.analysis.health.standards import Standard
from jaxmort.api.fits import Fits
from jaxmort.api.forecast import Forecast
from jaxmort.errors import InputError
from jaxmort.io.keys import Keys


def age_standardized(
    data: pd.DataFrame | Fits | Forecast,
    standard: str | pd.DataFrame = "esp2013",
    level: float = 0.95,
    *,
    ages: tuple[float, float | None] | None = None,
    by: Keys | None = None,
) -> pd.DataFrame:
    """The death rate in a standard population: the keys, rate, se, lower, upper and status.

    The rate is per person-year. Counts get the gamma limits of Fay and Feuer, and fits and
    forecasts get their own intervals.

    Args:
        data: deaths and person-years, or rates, with any keys such as a cause; fits; or a forecast.
        standard: "esp2013", "who2000", "us2000", or a frame of `age` and `population`. Its groups
            and those of the data are merged where they nest.
        level: the coverage of the interval.
        ages: the first and last age of a rate for some ages alone, such as (0, 74).
        by: the columns of a frame that tell schedules apart; by default, all that do.

    >>> data = pd.DataFrame({"age": [0, 65], "width": [65, float("inf")], "rate": [0.002, 0.04]})
    >>> age_standardized(data, "esp2013")["rate"].round(6).tolist()
    [0.00941]
    """
    normal_quantile(level)
    weights = Standard.of(standard, ages)
    if isinstance(data, pd.DataFrame):
        return of_data(data, weights, level, by)
    if not isinstance(data, Fits | Forecast):
        raise InputError(
            f"data must be a pandas DataFrame, Fits or a Forecast, not {type(data).__name__}. For "
            "a model of age, period and cohort, pass its predict() or its forecast."
        )
    if by is not None:
        raise InputError("`by` is for a frame. Fits and forecasts keep their own keys.")
    if isinstance(data, Fits):
        return modelled.of_fits(data._state, weights, level)
    return modelled.of_forecast(data._projection, weights, level)
