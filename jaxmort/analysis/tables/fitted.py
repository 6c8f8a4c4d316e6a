"""The life tables of fitted laws."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.tables.abridge import Stacked, as_ages, merge_rows, standard_groups
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.analysis.tables.span import NEVER_CLOSES, TAIL_TROUBLES, Span
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.results import keyed
from jaxmort.fitting.settings import Prepared
from jaxmort.fitting.state import FitState
from jaxmort.io.ages import whole_if_possible
from jaxmort.kernels.tables.life_table import COLUMNS
from jaxmort.runtime.blocks import map_on_host
from jaxmort.schedules.trouble import warn_of_schedules


def fitted_cells(prepared: Prepared) -> np.ndarray:
    deaths, exposure, weights = prepared.observations.data
    return np.asarray((deaths >= 0) & (exposure > 0) & (True if weights is None else weights > 0))


def first_ages(prepared: Prepared) -> np.ndarray:
    """The first age with data of each schedule, or its first row if it has none."""
    has_data = fitted_cells(prepared)
    has_data &= prepared.schedules.present  # an anchor's point is no datum
    first = np.argmax(has_data, axis=1)
    is_empty = ~has_data[np.arange(len(first)), first]
    first[is_empty] = np.argmax(prepared.schedules.present[is_empty], axis=1)
    return prepared.schedules.age[first]


def fitted_tables(state: FitState, ages: Any, abridge: bool) -> pd.DataFrame:
    prepared, estimates = state.prepared, state.estimates
    keys, fitted_from = prepared.schedules.keys, first_ages(prepared)
    starts = None if ages is None else as_ages(ages, "ages")
    first, reach = fitted_from, 0.0
    if starts is not None:
        if np.any(np.round(starts - starts[0], 9) % 1):
            raise InputError("The `ages` of a life table must lie whole years apart.")
        first, reach = np.full(len(keys), starts[0]), starts[-1]
        if np.any(is_early := first < fitted_from):
            warn(
                f"The table starts at age {starts[0]:g}, below the fitted ages of "
                f"{is_early.sum():,} schedules. Those rows extrapolate the law.",
                DataWarning,
            )
    tables, tail = _stacked(state, first, reach)
    is_broken = np.isnan(tables.columns["ex"][np.cumsum(tables.size) - tables.size])
    if is_broken.any():
        for name in COLUMNS[2:]:
            tables.columns[name][np.repeat(is_broken, tables.size)] = np.nan
    if np.any(is_endless := np.repeat(tail == NEVER_CLOSES, tables.size)):
        is_open = is_endless & np.isinf(tables.columns["width"])
        for name in ("mx", "ax", "Lx", "Tx", "ex"):
            tables.columns[name][is_endless if name in ("Tx", "ex") else is_open] = np.nan
    troubles = {
        "have no life table, because the law is negative or undefined at some of its ages": (
            is_broken & ~np.isnan(estimates.theta).any(axis=1)
        ),
        **{words: tail == code for code, words in TAIL_TROUBLES.items()},
    }
    warn_of_schedules(keys, troubles, see="`ex`")
    if starts is not None:
        tables = merge_rows(tables, starts)
    if abridge:
        tables = merge_rows(tables, standard_groups(tables.columns["age"].max()))
    return table_frame(keys, tables)


def table_frame(keys: pd.DataFrame, tables: Stacked) -> pd.DataFrame:
    columns = tables.columns | {"age": whole_if_possible(tables.columns["age"])}
    return keyed(keys, columns, tables.size)


def _stacked(state: FitState, first: np.ndarray, reach: float) -> tuple[Stacked, np.ndarray]:
    sex, tail = sex_codes(state.keys), np.empty(len(state), int)
    ages, group = np.unique(first, return_inverse=True)
    spans = [Span(state.problem, age, reach) for age in ages]
    size = np.array([span.rows for span in spans])[group]
    columns = {name: np.empty(size.sum()) for name in COLUMNS}
    for index, span in enumerate(spans):
        chosen = group == index
        rate, _, tail[chosen] = span.rates(state.estimates.theta[chosen])
        found = map_on_host(partial(_columns, span), rate, sex[chosen, None])
        place = slice(None) if chosen.all() else np.repeat(chosen, size)
        for name in COLUMNS:
            columns[name][place] = found[name].ravel()
    return Stacked(size, columns), tail


@np.errstate(all="ignore")
def _columns(span: Span, rate: np.ndarray, sex: np.ndarray) -> dict[str, np.ndarray]:
    table = span.make_table(span.layout, rate, sex).until(span.rows)
    return {name: np.broadcast_to(table[name], table.ex.shape) for name in COLUMNS}
