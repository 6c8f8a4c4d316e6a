"""The result of `jaxmort.fit`."""

from typing import Any

import numpy as np
import pandas as pd

from ..engine.summary import Estimates
from ..kernels.law import Law
from .inference.estimate import estimate
from .inference.sensitivity import sensitivity
from .prediction import predict
from .results import fits_table, keyed, natural_scale, standard_errors
from .settings import Prepared, Settings
from .tables.fitted import fitted_tables
from .tables.quantity import Quantities


class Fits:
    """One law fitted to many schedules. Made by `jaxmort.fit`.

    Attributes:
        table: one row a schedule, with its keys, parameters, standard errors and status.
    """

    def __init__(self, settings: Settings, prepared: Prepared, estimates: Estimates) -> None:
        self._settings = settings
        self._prepared = prepared
        self._estimates = estimates
        self.table = fits_table(prepared, estimates)

    def __len__(self) -> int:
        return len(self._prepared.schedules)

    @property
    def law(self) -> Law:
        return self._settings.law

    def predict(
        self, ages: Any = None, *, widths: Any = 1.0, level: float | None = None
    ) -> pd.DataFrame:
        """The fitted `rate` and `probability` of each schedule at some ages.

        By default the ages are the single years that the fitted data span, so an abridged
        schedule comes out complete. `widths` asks for age groups; inf is an open group.
        A `level` such as 0.95 adds pointwise bands: `rate_lower`, `rate_upper` and so on.
        """
        return predict(self._prepared, self._estimates, ages, widths, level)

    def life_table(self, ages: Any = None, *, abridge: bool = False) -> pd.DataFrame:
        """Each fitted life table: the keys, age, width, mx, qx, ax, lx, dx, Lx, Tx and ex.

        It runs in single years from the first fitted age to 110+, unless `ages` lists the starts
        of other rows, or `abridge` asks for 0, 1–4, 5–9, ... The last row is open.
        """
        return fitted_tables(self._prepared, self._estimates, ages, abridge)

    def estimate(
        self,
        quantity: Quantities,
        level: float = 0.95,
        *,
        method: str = "delta",
        replicates: int = 399,
        seed: int = 0,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Quantities of the life table: the keys, quantity, value, se, lower, upper and status.

        Args:
            quantity: a name such as "e65", "45q15", "gini" or "annuity(65, interest=0.04)"; a JAX
                function of a table; or a list or dict of those.
            level: the coverage of the interval.
            method: "delta", or "bootstrap" to redraw the deaths and refit `replicates` times.
            seed: for the bootstrap.
            extrapolate: allow a quantity that reaches below the fitted ages.
        """
        return estimate(
            *(self._prepared, self._estimates, quantity),
            level=level,
            method=method,
            replicates=replicates,
            seed=seed,
            extrapolate=extrapolate,
        )

    def sensitivity(
        self, quantity: Quantities, wrt: str = "parameters", *, extrapolate: bool = False
    ) -> pd.DataFrame:
        """How one quantity moves: the keys, parameter or age, derivative, elasticity and status.

        `wrt` is "parameters"; or, through the fit, "deaths" or "exposure" at each age ("rate" or
        "probability" for data without counts). Those are NaN unless the fit is a regular optimum.
        """
        return sensitivity(
            *(self._prepared, self._estimates, quantity),
            wrt=wrt,
            exposure=self._settings.exposure,
            extrapolate=extrapolate,
        )

    def covariance(self) -> pd.DataFrame:
        """The covariance of the parameters on their natural scale: the keys, `parameter`, and a
        column for each parameter. It is NaN wherever a standard error is."""
        names = self._prepared.problem.model.reported_names
        _, jacobian = natural_scale(self._prepared.problem, self._estimates)
        blank = 0 * standard_errors(jacobian, self._estimates)
        matrices = jacobian @ self._estimates.covariance @ jacobian.transpose(0, 2, 1)
        matrices = (matrices + blank[:, None] + blank[:, :, None]).reshape(-1, len(names))
        columns = {
            "parameter": np.tile(names, len(self)),
            **dict(zip(names, matrices.T, strict=True)),
        }
        return keyed(self._prepared.schedules.keys, columns, len(names))
