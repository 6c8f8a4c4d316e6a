"""Everything that the report shows, as values that JSON can hold."""

import base64
import math
import platform
import warnings
import zlib
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis import curves
from jaxmort.analysis.graduation.diagnostics import diagnostics
from jaxmort.analysis.inference.effects import effects
from jaxmort.errors import FitWarning, InputError
from jaxmort.fitting.results import shown_names
from jaxmort.fitting.state import FitState
from jaxmort.io.formulas import escape
from jaxmort.version import __version__
from jaxmort.views.plots.series import COLOURS, Partition, as_text, layout, partition
from jaxmort.views.plots.words import quantity_label
from jaxmort.views.report.reasons import reasons

_LEVEL = 0.95
#: Schedules that are compressed together. The page unpacks only the blocks that it shows.
_BLOCK = 64
#: Of a float32's 23 bits of fraction. The rest keep a drawn value to 1 part in 8,000.
_DROPPED_BITS = 11

_MEANINGS = {
    "converged": "an optimum",
    "boundary": "an optimum, with a parameter on its bound",
    "unidentified": "an optimum that the data do not fix",
    "not_converged": "no optimum that can be trusted",
    "no_data": "too few usable ages, or no deaths",
    "invalid": "an impossible cell",
}
_MEASURES = ("deviance", "dispersion", "loglik", "aic", "bic", "n_ages")
#: Columns of `diagnostics`, each with that of its p-value.
_TESTS = {
    "χ²": ("chi2", "chi2_p"),
    "Degrees of freedom": ("chi2_df", None),
    "Deviations above 2": ("over_2", None),
    "Deviations above 3": ("over_3", None),
    "Cells after pooling": ("n_cells", None),
    "Positive signs": ("positive", "signs_p_two_sided"),
    "Runs of one sign": ("runs", "runs_p"),
    "Kolmogorov–Smirnov": ("ks", "ks_p"),
    "Autocorrelation, lag 1": ("acf_1", None),
    "Actual / expected deaths": ("actual_to_expected", None),
    "R²": ("r2", None),
    "Mean absolute error, %": ("mape", None),
}


def contents(fits: FitState) -> dict[str, Any]:
    prepared, estimates = fits.prepared, fits.estimates
    keys, model = prepared.schedules.keys, prepared.problem.model
    table = fits.table
    cells, plan = curves.cells(fits), layout(keys)
    expectancy, tests = curves.life_expectancy(fits, _LEVEL), diagnostics(fits, 5.0, 1)
    quantity, message = expectancy["quantity"].iloc[0], _coded(table["message"])
    added = {
        quantity: expectancy["value"],
        f"{quantity}_se": expectancy["se"],
        "misfit_percent": 100 * cells.misfit,
    }
    causes = reasons(message.labels, message.code, estimates.status, model.names)
    return {
        "law": {"name": fits.settings.label, "formula": model.law.text},
        "settings": _settings(fits),
        "versions": {"jaxmort": __version__, "Python": platform.python_version()}
        | {name: version(name) for name in ("jax", "numpy", "pandas")},
        "colours": COLOURS,
        "assumesPoisson": model.has_counts
        and model.loss.is_likelihood
        and fits.problem.errors == "model",
        "table": _columns(table, len(keys.columns)),
        "added": _columns(pd.DataFrame(added)),
        "keyCount": len(keys.columns),
        "timeKey": None if plan.over is None else list(keys.columns).index(plan.over),
        "time": _numbers(plan.time, 15),
        "series": _partition(plan.series),
        "groups": _partition(plan.groups),
        "statuses": [{"name": s, "meaning": meaning} for s, meaning in _MEANINGS.items()],
        "status": estimates.status.tolist(),
        "reasons": [reason._asdict() for reason in causes],
        "worstFirst": curves.worst_first(fits, cells.misfit).tolist(),
        "expectancyLabel": quantity_label(quantity),
        "parameterNames": list(shown_names(model)),
        "measureNames": ("n_parameters", "penalty") * (fits.law.spline is not None) + _MEASURES,
        "effects": _effects(fits) if fits.settings.is_regression else None,
        "tests": [
            {"name": name, "values": _numbers(tests[value]), "p": p and _numbers(tests[p], 3)}
            for name, (value, p) in _TESTS.items()
        ],
        "drawing": _drawing(fits, cells),
    }


def _effects(fits: FitState) -> dict[str, Any]:
    """Their table, with the group of each of its lines and of each schedule."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the page says where errors are missing
            frame = effects(fits, _LEVEL)
    except InputError as refusal:
        return {"refusal": str(refusal)}
    names = list(frame.columns[: list(frame.columns).index("parameter")])
    group = partition(pd.concat([fits.keys[names], frame[names]], ignore_index=True)).code.tolist()
    return {
        "table": _columns(frame, len(names)),
        "groupOfFit": group[: len(fits)],
        "group": group[len(fits) :],
    }


def _drawing(fits: FitState, cells: curves.Cells) -> dict[str, Any]:
    """A schedule's row of a block holds its three arrays of cells, and then its curves."""
    blocks = []
    for first in range(0, len(fits), 32 * _BLOCK):  # a part at a time, to bound the memory
        rows = np.arange(first, min(first + 32 * _BLOCK, len(fits)))
        curve = curves.curves(fits, rows, _LEVEL)
        by_cell = (cells.observed[rows], cells.fitted[rows], cells.residual[rows])
        by_year = (curve.fitted, curve.lower, curve.upper, *curve.components.values())
        values = np.hstack([*by_cell, *by_year])
        blocks += [_packed(values[row : row + _BLOCK]) for row in range(0, len(rows), _BLOCK)]
    return {
        "measure": curves.measure_label(fits),
        "residual": cells.residual_label,
        "hasCounts": cells.has_counts,
        "start": cells.start.tolist(),
        "end": cells.end.tolist(),
        "isOpen": np.isinf(fits.schedules.width).tolist(),
        "isGrouped": cells.is_grouped.tolist(),
        "years": curve.middle.tolist(),
        "components": list(curve.components),
        "blockSize": _BLOCK,
        "droppedBits": _DROPPED_BITS,
        "blocks": blocks,
    }


def _packed(values: np.ndarray) -> str:
    """Rounded float32 bit patterns, as differences, byte plane by byte plane, and deflated.

    Neighbouring ages have near values, so the higher planes are almost constant.
    """
    with np.errstate(over="ignore"):
        bits = np.where(np.isnan(values), np.nan, values).astype(np.float32).view(np.uint32)
    codes = ((bits.ravel() + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS).astype(np.int64)
    planes = np.diff(codes, prepend=0).astype("<i4").view(np.uint8).reshape(-1, 4).T[:3]
    return base64.b64encode(zlib.compress(planes.tobytes())).decode()


def _settings(fits: FitState) -> dict[str, str]:
    """What was asked for, with the defaults as they turned out."""
    schedules, model = fits.schedules, fits.model
    asked = fits.settings.deciding
    has_rows = schedules.present.any(axis=0)  # an anchor's interval has none
    first, last = np.flatnonzero(has_rows)[[0, -1]] if has_rows.any() else (0, -1)
    mark = "+" if np.isinf(schedules.width[last]) else ""
    found = {
        "law": fits.settings.label + (f" ({model.law.source})" if model.law.source else ""),
        "age_offset": asked["age_offset"] if fits.law.defines == "hazard" else None,
        "ages": f"{schedules.age[first]:g} to {schedules.age[last]:g}{mark}",
        "loss": model.loss.name,
        "exposure": asked["exposure"] if model.has_counts else None,
        "target": model.target,
        "errors": fits.problem.errors,
        "by": list(schedules.keys.columns),
    }
    return {name: text for name, value in (asked | found).items() if (text := _words(value))}


def _words(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{name} = {_words(own)}" for name, own in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(_words(own) or "none" for own in value)
    return "" if value is None else getattr(value, "__name__", str(value))


def _columns(frame: pd.DataFrame, keys: int = 0) -> list[dict[str, Any]]:
    """Numbers as their exact bytes, which are shorter than their digits. The first `keys` columns
    are text whatever they hold, and text comes with its cells for a CSV file."""
    columns = []
    for place, (name, column) in enumerate(frame.items()):
        own: dict[str, Any] = {"name": str(name), "heading": _csv_cell(str(name))}
        if place >= keys and column.dtype.kind in "iuf":
            own["bytes"] = base64.b64encode(column.to_numpy("<f8").tobytes()).decode()
        else:
            coded = _coded(column)
            is_missing = column.isna().to_numpy()[coded.first_rows]
            cells = np.where(is_missing, "", np.array(list(map(_csv_cell, coded.labels)), object))
            own |= _partition(coded) | {"cells": cells.tolist()}
        columns.append(own)
    return columns


def _csv_cell(text: str) -> str:
    return '"' + escape(text).replace('"', '""') + '"'


def _numbers(values: Any, digits: int = 6) -> list[float | None]:
    listed = np.asarray(values, float).tolist()
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in listed]


def _coded(column: pd.Series) -> Partition:
    """Each value once, as text and in order, with its place for each schedule."""
    code, values = column.factorize(sort=True, use_na_sentinel=False)
    return Partition(code, as_text(values))


def _partition(partition: Partition) -> dict[str, Any]:
    return {"code": partition.code.tolist(), "labels": partition.labels}
