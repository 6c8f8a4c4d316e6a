"""Forecasts, and Lee and Carter's model."""

from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxmort.analysis.forecasts import results
from jaxmort.analysis.forecasts.excess import excess
from jaxmort.analysis.forecasts.lee_carter import LeeCarterState, fit_lee_carter
from jaxmort.analysis.forecasts.projection import Plan, Projection, project
from jaxmort.analysis.tables.quantity import Quantities
from jaxmort.errors import InputError
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.settings import age_range
from jaxmort.io.keys import Keys

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecast:
    """Future rates of some series, by path, year and age. Made by `Fits.forecast`.

    Values are those of the central path, which has no noise. Intervals hold that share of the
    simulated paths.
    """

    def __init__(self, projection: Projection) -> None:
        self._projection = projection

    def __repr__(self) -> str:
        own = self._projection
        return (
            f"Forecast of {own.history.name} to {own.plan.to:g}: {len(own.keys):,} series, "
            f"{own.plan.paths:,} paths"
        )

    def predict(self, *, level: float | None = None) -> pd.DataFrame:
        """The keys, year, `age` and `rate`; with a `level`, also `rate_lower` and `rate_upper`."""
        return results.predict(self._projection, level)

    def life_table(self) -> pd.DataFrame:
        """The period life table of each series and year, on the central path.

        Lee–Carter's rows have a `status`, as those of an observed table do.
        """
        return results.life_table(self._projection)

    def estimate(
        self, quantity: Quantities, level: float = 0.95, *, cohort: bool = False
    ) -> pd.DataFrame:
        """The keys, year, `quantity`, `value`, `lower`, `upper` and `status`.

        With `cohort`, a quantity follows those who have its age in each year through the rates of
        later years. Only the cohorts that end within the forecast have a row.
        """
        return results.estimate(self._projection, quantity, level, cohort)

    def paths(self, quantity: Quantities, *, cohort: bool = False) -> pd.DataFrame:
        """The quantity on every simulated path: the keys, `path`, year, `quantity` and `value`."""
        return results.paths(self._projection, quantity, cohort)

    def excess(self, observed: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
        """Observed deaths against those that the forecast expects on the same exposure.

        `observed` holds the kind of exposure that was fitted. The columns are its keys, `deaths`,
        `expected`, `excess`, `lower`, `upper` and `status`. The limits of the excess allow for the
        forecast's doubt and for chance in the deaths.
        """
        return excess(self._projection, observed, level)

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


class LeeCarter:
    """Lee and Carter's model of some series. Made by `jaxmort.lee_carter`.

    Attributes:
        table: one row a series, with its keys, `deviance`, `n_parameters` and `status`.
        by_age: the keys, `age`, `a` and `b`, which adds up to 1.
        by_year: the keys, the year and `k`, which adds up to 0.
    """

    def __init__(self, state: LeeCarterState) -> None:
        self._state = state
        self.table, self.by_age, self.by_year = state.table(), state.by_age(), state.by_year()

    def __repr__(self) -> str:
        shown = self.table.to_string(max_rows=10, index=False)
        return f"Lee–Carter, {len(self.table):,} series\n{shown}"

    def forecast(
        self,
        to: int,
        *,
        over: Hashable | None = None,
        method: str = "curve",
        jump_off: str = "corrected",
        pool: Keys | None = None,
        exclude: Iterable[float] = (),
        paths: int = 1000,
        seed: int = 0,
    ) -> Forecast:
        """As `Fits.forecast`. Under either `method`, k is a random walk with its mean drift."""
        own = self._state.over
        if over not in (None, own):
            raise InputError(f"The model was fitted over {own!r}. Leave `over` out.")
        plan = Plan(to, own, method, jump_off, pool, exclude, paths, seed)
        return Forecast(project(self._state.history(plan.exclude), plan))


def lee_carter(
    data: pd.DataFrame,
    *,
    by: Keys | None = None,
    ages: tuple[float, float] | None = None,
    over: Hashable = "year",
    exposure: str = "central",
) -> LeeCarter:
    """Fit ln m = a(x) + b(x)·k(t) to every series by Poisson likelihood.

    A series is the schedules that differ only in the key `over`. `ages` is 0 to 100 by default, and
    the other arguments are those of `fit`. Without counts, ages weigh as a life table's deaths.
    """
    schedules = checked_schedules(data, by, copy=False)
    return LeeCarter(fit_lee_carter(schedules, age_range(ages), over, exposure))
