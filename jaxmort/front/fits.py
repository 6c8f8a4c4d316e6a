"""The result of `jaxmort.fit`."""

from typing import Any

import numpy as np
import pandas as pd

from ..engine.summary import Estimates
from ..kernels.law import Law
from .prediction import predict
from .results import fits_table, keyed, natural_scale, standard_errors
from .settings import Prepared, Settings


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

    def predict(self, ages: Any = None, *, widths: Any = 1.0) -> pd.DataFrame:
        """The fitted `rate` and `probability` of each schedule at some ages.

        By default the ages are the single years that the fitted data span, so an abridged
        schedule comes out complete. `widths` asks for age groups; inf is an open group.
        """
        return predict(self._prepared, self._estimates, ages, widths)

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
