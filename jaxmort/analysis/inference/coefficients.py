"""Each parameter of a fit, tested against zero."""

import numpy as np
import pandas as pd

from jaxmort.engine.summary import Estimates
from jaxmort.fitting.results import (
    count_parameters,
    keyed,
    natural_scale,
    standard_errors,
    status_names,
)
from jaxmort.fitting.settings import Prepared


def coefficients(prepared: Prepared, estimates: Estimates) -> pd.DataFrame:
    from scipy import special

    model = prepared.problem.model
    values, jacobian = natural_scale(prepared.problem, estimates)
    errors = standard_errors(jacobian, estimates)
    freedom = estimates.used - count_parameters(prepared.problem, estimates)
    t = values / np.where(errors > 0, errors, np.nan)
    if model.errors == "model" and model.loss.family == "counts":  # no scale was estimated
        tail = special.ndtr(-np.abs(t))
    else:
        tail = special.stdtr(np.where(freedom > 0, freedom, np.nan)[:, None], -np.abs(t))
    names = model.reported_names
    columns = {
        "parameter": np.tile(names, len(values)),
        **{"value": values.ravel(), "se": errors.ravel(), "t": t.ravel(), "p": 2 * tail.ravel()},
        "status": status_names(np.repeat(estimates.status, len(names))),
    }
    return keyed(prepared.schedules.keys, columns, len(names))
