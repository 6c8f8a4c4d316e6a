"""Models of age, period and cohort."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxmort.analysis.forecasts.project import project
from jaxmort.analysis.surfaces import frames
from jaxmort.analysis.surfaces.history import history_of_surfaces
from jaxmort.analysis.surfaces.models import get_model
from jaxmort.analysis.surfaces.run import fit_surfaces
from jaxmort.analysis.surfaces.state import Surfaces
from jaxmort.analysis.surfaces.storage import save_surfaces
from jaxmort.api.forecast import Forecast, plan_of
from jaxmort.errors import InputError
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.open_groups import warn_of_unstated_ends
from jaxmort.fitting.settings import age_range
from jaxmort.io.keys import Keys
from jaxmort.io.paths import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SurfaceFits:
    """A model of age, period and cohort, for some series. Made by `jaxmort.fit_surface`.

    Attributes:
        table: one row a series, with its keys, `deviance`, `n_parameters`, `aic`, `bic`, `status`
            and `message`.
        by_age: the keys, `age` and the model's factors by age, such as `a` and `b`.
        by_year: the keys, the year and its indices, such as `k`, or `k1` and `k2`.
        by_cohort: the keys, `cohort` and `gamma`. It is empty for a model without cohorts.
    """

    def __init__(self, state: Any) -> None:
        self._state: Surfaces = state
        self.table, self.by_age = frames.table(state), frames.by_age(state)
        self.by_year, self.by_cohort = frames.by_year(state), frames.by_cohort(state)

    def __repr__(self) -> str:
        shown = self.table.drop(columns=["loglik", "message"]).to_string(max_rows=10, index=False)
        return f"{self._state.model.name}, {len(self.table):,} series\n{shown}"

    def predict(self) -> pd.DataFrame:
        """The keys, year, `age` and `rate`. A clipped cohort has its expected index."""
        return frames.predict(self._state)

    def forecast(
        self,
        to: int,
        *,
        over: Hashable | None = None,
        method: str = "curve",
        jump_off: str | None = None,
        pool: Keys | None = None,
        exclude: Iterable[float] = (),
        paths: int = 1000,
        seed: int = 0,
        long_term_rate: float | Mapping[float, float] | None = None,
        convergence: float = 25,
        target: pd.DataFrame | None = None,
        trend: float | pd.DataFrame | Forecast | None = None,
    ) -> Forecast:
        """As `Fits.forecast`. Under either `method`, the indices by year are a random walk with
        drift, and that by cohort is an ARIMA(1,1,0) with drift."""
        own = self._state.over
        if over not in (None, own):
            raise InputError(f"The model was fitted over {own!r}. Leave `over` out.")
        plan = plan_of(locals(), over=own)
        return Forecast(project(history_of_surfaces(self._state, plan.exclude), plan))

    def plot(
        self,
        kind: str = "indices",
        *,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        **keys: Any,
    ) -> "Figure":
        """The "indices" and the factors by age, or the deviance "residuals" over age and year.
        `keys` choose series."""
        from jaxmort.views.plots.surfaces import plot_surfaces

        return plot_surfaces(self._state, kind, ax, figsize, keys)

    def save(self, path: PathLike) -> None:
        """Write the model and its data to a Parquet file, which `jaxmort.load` opens."""
        save_surfaces(path, self._state)


class LeeCarter(SurfaceFits):
    """Lee and Carter's model of some series, in which `b` adds up to 1 and `k` to 0."""


def surface_fits(state: Surfaces) -> SurfaceFits:
    return LeeCarter(state) if state.model.name == "lee_carter" else SurfaceFits(state)


def fit_surface(
    data: pd.DataFrame,
    model: str,
    *,
    by: Keys | None = None,
    ages: tuple[float, float] | None = None,
    over: Hashable = "year",
    exposure: str = "central",
    clip: int | None = None,
    pool: Keys | None = None,
) -> SurfaceFits:
    """Fit a model of ln m over age, period and cohort to every series, by Poisson likelihood.

    A series is the schedules that differ only in the key `over`.

    Args:
        data: as for `fit`. Without counts, ages weigh as a life table's deaths.
        model: "lee_carter", "renshaw_haberman", "apc", "apci", "cbd", "m6", "m7", "plat" or
            "li_lee".
        by: as for `fit`.
        ages: `(first, last)`; by default 0 to 100.
        over: the key that holds the years.
        exposure: as for `fit`.
        clip: so many cohorts at each corner get no weight; by default 3 in a model with cohorts.
        pool: for "li_lee", the keys across which series have a trend in common.
    """
    found, schedules = get_model(model), checked_schedules(data, by, copy=False)
    state = fit_surfaces(found, schedules, age_range(ages), over, exposure, clip, pool)
    warn_of_unstated_ends(data, schedules, state.schedules.age[-1])
    return surface_fits(state)


def lee_carter(
    data: pd.DataFrame,
    *,
    by: Keys | None = None,
    ages: tuple[float, float] | None = None,
    over: Hashable = "year",
    exposure: str = "central",
) -> LeeCarter:
    """Fit ln m = a(x) + b(x)·k(t) to every series, as `fit_surface(data, "lee_carter")` does."""
    found = fit_surface(data, "lee_carter", by=by, ages=ages, over=over, exposure=exposure)
    assert isinstance(found, LeeCarter)
    return found
