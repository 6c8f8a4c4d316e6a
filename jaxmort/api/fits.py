"""The result of `jaxmort.fit`."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxmort.analysis.forecasts.representatives import project_fits
from jaxmort.analysis.graduation.diagnostics import diagnostics
from jaxmort.analysis.inference.coefficients import coefficients, covariance
from jaxmort.analysis.inference.effects import effects, effects_covariance
from jaxmort.analysis.inference.estimate import estimate
from jaxmort.analysis.inference.groups import groups_table
from jaxmort.analysis.inference.new_keys import at
from jaxmort.analysis.inference.posterior import Prior, sample
from jaxmort.analysis.inference.sensitivity import sensitivity
from jaxmort.analysis.prediction import predict
from jaxmort.analysis.subpopulations import subpopulations
from jaxmort.analysis.tables.fitted import fitted_tables
from jaxmort.analysis.tables.quantity import Quantities
from jaxmort.api.forecast import Forecast, plan_of
from jaxmort.errors import unknown
from jaxmort.fitting import storage
from jaxmort.fitting.results import fits_table
from jaxmort.fitting.state import FitState, Fitted
from jaxmort.io.keys import Keys
from jaxmort.io.paths import PathLike
from jaxmort.kernels.law import Law
from jaxmort.kernels.own_laws import as_fitted
from jaxmort.views.overview import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fits(Fitted):
    """One law fitted to many schedules. Made by `jaxmort.fit`.

    Attributes:
        table: one row a schedule, with its keys, parameters, standard errors and status. It is
            yours to edit: no method reads it.
    """

    def __init__(self, state: Any) -> None:
        self._state: FitState = state

    @cached_property
    def table(self) -> pd.DataFrame:
        state = self._state
        if (made := vars(state).get("table")) is not None:
            return made.copy()
        return fits_table(state.prepared, state.estimates, state.settings)

    @property
    def groups(self) -> pd.DataFrame:
        """One row for each group of schedules that were fitted as one model: its keys, `loglik`,
        `deviance`, `n_parameters`, `aic`, `bic` and `status`."""
        return groups_table(self._state)

    def __len__(self) -> int:
        return len(self._state)

    def __repr__(self) -> str:
        return as_text(self._state)

    def _repr_html_(self) -> str:
        return as_html(self._state)

    def select(self, /, **keys: Any) -> "Fits":
        """The fits whose keys have these values: `select(sex="male", year=range(2000, 2010))`."""
        return Fits(self._state.select(keys))

    def save(self, path: PathLike) -> None:
        """Write the fits and their data to a Parquet file, which `jaxmort.load` opens."""
        storage.save(path, self._state)

    @property
    def law(self) -> Law:
        return as_fitted(self._state.law)

    def predict(
        self, ages: Any = None, *, widths: Any = 1.0, level: float | None = None
    ) -> pd.DataFrame:
        """The fitted `rate` and `probability` of each schedule at some ages.

        By default the ages are the single years that the fitted data span, so an abridged
        schedule comes out complete. `widths` asks for age groups; inf is an open group.
        A `level` such as 0.95 adds pointwise bands: `rate_lower`, `rate_upper` and so on.
        """
        return predict(self._state, ages, widths, level)

    def life_table(self, ages: Any = None, *, abridge: bool = False) -> pd.DataFrame:
        """Each fitted life table: the keys, age, width, mx, qx, ax, lx, dx, Lx, Tx and ex.

        It runs in single years from the first fitted age to 110+, unless `ages` lists the starts
        of other rows, or `abridge` asks for 0, 1–4, 5–9, ... The last row is open.
        """
        return fitted_tables(self._state, ages, abridge)

    def estimate(
        self,
        quantity: Quantities,
        level: float = 0.95,
        *,
        method: str = "delta",
        replicates: int = 399,
        seed: int = 0,
        extrapolate: bool = False,
        versus: Mapping[str, Any] | None = None,
        draws: int = 500,
        chains: int = 4,
        prior: Prior | None = None,
    ) -> pd.DataFrame:
        """Quantities of the life table: the keys, quantity, value, se, lower, upper and status.

        Args:
            quantity: a name such as "e65", "45q15", "gini" or "annuity(65, interest=0.04)"; a JAX
                function of a table; or a list or dict of those.
            level: the coverage of the interval.
            method: "delta"; "bootstrap", to redraw the deaths and refit; or "posterior", for the
                median and quantiles of the draws of `sample`, with `r_hat` and `ess`.
            replicates: for the bootstrap.
            seed: for the bootstrap and the posterior.
            extrapolate: allow a quantity that reaches below the fitted ages.
            versus: some keys, such as `{"sex": "male"}`. Each value then becomes its difference
                from that of the schedule with these keys and the same other keys.
            draws: of each chain, for the posterior.
            chains: for the posterior.
            prior: as for `sample`.
        """
        return estimate(
            self._state,
            quantity,
            level=level,
            method=method,
            replicates=replicates,
            seed=seed,
            extrapolate=extrapolate,
            versus=versus,
            draws=draws,
            chains=chains,
            prior=prior,
        )

    def sample(
        self, draws: int = 1000, chains: int = 4, prior: Prior | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Draws from each schedule's posterior: the keys, `chain`, `draw` and the parameters.

        `prior` is a JAX function from the dict of parameters to their log density. The default is
        proper and weak. Chains that have not mixed give a `FitWarning`. It needs `jaxmort[bayes]`.
        """
        return sample(self._state, draws, chains, prior, seed)

    def forecast(
        self,
        to: int,
        *,
        over: Hashable = "year",
        method: str = "curve",
        jump_off: str | None = None,
        pool: Keys | None = None,
        exclude: Iterable[float] = (),
        paths: int = 1000,
        seed: int = 0,
        robust: bool = True,
        long_term_rate: float | Mapping[float, float] | None = None,
        convergence: float = 25,
        target: pd.DataFrame | None = None,
        trend: float | pd.DataFrame | Forecast | None = None,
        base_year: float | None = None,
    ) -> Forecast:
        """Project each series, the schedules that differ only in the key `over`, to the year `to`.

        Args:
            to: the last year.
            over: the key that holds the years.
            method: "curve" moves the log rates at the pace that the deaths show, smooth in age.
                "parameters" moves the law's parameters at their mean pace.
            jump_off: start from the last "fitted" curve, from the "observed" rates, or from the
                recent curves "corrected" by their misfit. That is the default, unless there are
                under five years of deaths.
            pool: the keys across which trends borrow from each other, such as "country".
            exclude: years, such as a pandemic's, that teach no trend.
            paths: the number of simulated futures behind the intervals.
            seed: for those.
            robust: whether "curve" sets aside the years that look like a shock.
            long_term_rate: a yearly improvement to which the pace converges, such as 0.015; or
                one for each of some ages.
            convergence: the years that this takes.
            target: a frame of any keys, the year and `e0`, which the central path is to meet.
            trend: the pace, from elsewhere: a yearly improvement in the rates, a frame of `age`,
                `year` and `improvement` in q, or another forecast, whose paths are then shared.
            base_year: the year of fits that have none.
        """
        return Forecast(project_fits(self._state, plan_of(locals())))

    def sensitivity(
        self,
        quantity: Quantities,
        wrt: str = "parameters",
        *,
        extrapolate: bool = False,
        of: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """How one quantity moves: the keys, parameter or age, derivative, elasticity and status.

        `wrt` is "parameters"; or, through the fit, "deaths" or "exposure" at each age ("rate" or
        "probability" for data without counts). Those are NaN unless the fit is a regular optimum.
        `of` selects one schedule by its keys, and gives the derivatives of its quantity in the data
        of every schedule that was fitted with it.
        """
        return sensitivity(self._state, quantity, wrt=wrt, extrapolate=extrapolate, of=of)

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients of a fit with `covariates`, one row a term.

        The columns are the group's keys, `parameter`, `term`, `scale` ("log" or "natural"),
        `estimate`, `se`, `lower`, `upper` and `p_value`.
        """
        return effects(self._state, level)

    def at(self, frame: pd.DataFrame) -> "Fits":
        """The fits at new values of the keys, one for each row of `frame`."""
        return Fits(at(self._state, frame))

    def diagnostics(
        self, *, min_expected: float = 5.0, lags: int = 3, by: Keys | None = None
    ) -> pd.DataFrame:
        """The tests of a graduation: the keys, and one column a statistic or p-value.

        Read `actual_to_expected` first, which should be 1. A small `chi2_p` says that the deaths
        scatter more than chance explains, and a small `runs_p` that the curve misses their shape.
        Ages are pooled upwards until each cell expects `min_expected` deaths, and `lags` says how
        many autocorrelations to give. A test that needs counts is NaN for data without them.
        With `by`, actual and expected deaths are first added over the other keys; `by=[]` adds all.
        """
        return diagnostics(self._state, min_expected, lags, by)

    def coefficients(self) -> pd.DataFrame:
        """Each parameter tested for an effect: the keys, parameter, value, se, t, p and status.

        A ratio to a standard is tested against 1, and any other parameter against 0. The test is
        two-sided: Student's where the errors are scaled by the data, and otherwise normal.
        """
        return coefficients(self._state)

    def plot(
        self,
        /,
        kind: str = "overview",
        *,
        ax: Any = None,
        quantity: Quantities | None = None,
        wrt: str | None = None,
        over: Hashable | None = None,
        level: float = 0.95,
        figsize: tuple[float, float] | None = None,
        ages: tuple[float, float] | None = None,
        by: Keys | None = None,
        **keys: Any,
    ) -> "Figure":
        """Draw the fits, and return the matplotlib Figure.

        Args:
            kind: "overview", "fit", "residuals", "residual_map", "lexis", "parameters", "trend",
                "survival", "deaths", "shares", "subpopulations", "sensitivity" or "effects".
            ax: the Axes to draw on, or a list with one for each panel.
            quantity: for "trend", where it is life expectancy by default, and "sensitivity". For
                "lexis" it is "rate", the default, "improvement" or "residual".
            wrt: for "sensitivity"; "parameters" by default.
            over: the key that is time. By default, one named for a year, period or cohort.
            level: the coverage of bands and intervals.
            figsize: the width and height of a new figure, in inches.
            ages: the first and last age to show.
            by: for "residuals": the keys to keep, as in `diagnostics`.
            keys: the schedules to draw, as for `select`.
        """
        from jaxmort.views.plots.canvas import finished, given_axes
        from jaxmort.views.plots.kinds import plot_fits

        given = given_axes(ax)
        first = plot_fits(self._state.select(keys), kind, given, quantity, wrt, over, level, by)
        return finished(first, given, figsize, ages)

    def report(self, path: PathLike) -> None:
        """Write one HTML page that works offline: counts, trends, and each schedule's fit."""
        from jaxmort.views.report import write_report

        write_report(self._state, path)

    def subpopulations(self, ages: Any = None) -> pd.DataFrame:
        """The groups of a mixture: the keys, subpopulation, age, hazard and share.

        `share` is of those alive at that exact age. The ages default to those of `predict`.
        """
        return subpopulations(self._state, ages)

    def covariance(self, of: str = "parameters") -> pd.DataFrame:
        """The covariance of the parameters on their natural scale: the keys, `parameter`, and a
        column for each parameter. It is NaN wherever a standard error is.

        With `of="effects"` it is that of `effects()`: the group's keys, `parameter`, `term`, and a
        column for each "parameter:term".
        """
        if of not in ("parameters", "effects"):
            raise unknown("`of`", of, ("parameters", "effects"))
        return (covariance if of == "parameters" else effects_covariance)(self._state)
