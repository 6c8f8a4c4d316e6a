"""Forecasts."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxmort.analysis.forecasts import estimates, tables, troubles
from jaxmort.analysis.forecasts.excess import excess
from jaxmort.analysis.forecasts.plan import Plan
from jaxmort.analysis.forecasts.projection import Projection
from jaxmort.analysis.forecasts.representatives import count_series, in_full
from jaxmort.analysis.tables.quantity import Quantities
from jaxmort.io.keys import Keys

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecast:
    """Future rates of some series, by path, year and age. Made by `Fits.forecast`.

    Values are those of the central path, which has no noise. Intervals hold that share of the
    simulated paths.

    Attributes:
        table: one row a series, with its keys, `jump_off_year`, `shocks`, `status` and `message`.
    """

    def __init__(self, basis: Any) -> None:
        self._basis: Projection = basis

    @cached_property
    def _projection(self) -> Projection:
        return in_full(self._basis)

    @property
    def table(self) -> pd.DataFrame:
        return troubles.table(self._projection)

    def __repr__(self) -> str:
        own = self._basis
        return (
            f"Forecast of {own.history.name} to {own.plan.to:g}: {count_series(own):,} series, "
            f"{own.plan.paths:,} paths"
        )

    def predict(self, *, level: float | None = None) -> pd.DataFrame:
        """The keys, year, `age` and `rate`; with a `level`, also `rate_lower` and `rate_upper`."""
        return tables.predict(self._projection, level)

    def life_table(self, *, cohort: bool = False) -> pd.DataFrame:
        """The period life table of each series and year, on the central path.

        With `cohort`, it is the table of each year of birth whose ages all fall in the fitted years
        or the forecast ones. A surface model's rows have a `status`, as an observed table's do.
        """
        return tables.life_table(self._projection, cohort)

    def estimate(
        self, quantity: Quantities, level: float = 0.95, *, cohort: bool = False
    ) -> pd.DataFrame:
        """The keys, year, `quantity`, `value`, `lower`, `upper` and `status`.

        With `cohort`, a quantity follows those who have its age in each year through the rates of
        later years. Only the cohorts that end within the forecast have a row.
        """
        return estimates.estimate(self._projection, quantity, level, cohort)

    def paths(self, quantity: Quantities, *, cohort: bool = False) -> pd.DataFrame:
        """The quantity on every simulated path: the keys, `path`, year, `quantity` and `value`."""
        return estimates.paths(self._projection, quantity, cohort)

    def excess(
        self,
        observed: pd.DataFrame,
        level: float = 0.95,
        *,
        by: Keys | None = None,
        age_groups: Iterable[float] | None = None,
    ) -> pd.DataFrame:
        """Observed deaths against those that the forecast expects on the same exposure.

        `observed` holds the kind of exposure that was fitted. The columns are its keys, `deaths`,
        `expected`, `excess`, `lower`, `upper` and `status`. The limits of the excess allow for the
        forecast's doubt and for chance in the deaths.

        With `by`, deaths are added over all other keys. `age_groups` gives the ages at which bands
        start, for a row a band with its `age` and `width`.
        """
        return excess(self._projection, observed, level, by, age_groups)

    def plot(
        self,
        quantity: Quantities | None = None,
        *,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        **keys: Any,
    ) -> "Figure":
        """A fan chart of a quantity, by default the first life expectancy. `keys` choose series."""
        from jaxmort.views.plots.fans import plot_forecast

        quantity = list(quantity) if isinstance(quantity, Iterator) else quantity
        return plot_forecast(self._projection, quantity, ax, figsize, keys)


def plan_of(arguments: Mapping[str, Any], **changed: Any) -> Plan:
    """From the `locals()` of a method that makes a forecast."""
    trend = arguments["trend"]
    return Plan.of_call(
        arguments, trend=trend._projection if isinstance(trend, Forecast) else trend, **changed
    )
