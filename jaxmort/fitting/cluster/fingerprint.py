"""What a run is, as JSON that is the same in every process: its data and its settings."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxmort.engine.solvers.choice import first_step
from jaxmort.fitting.settings import Settings, prepare_fit
from jaxmort.kernels.definition import Definition
from jaxmort.kernels.grid import make_grid
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import is_built_in
from jaxmort.kernels.losses import get_loss
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.rates import sampled_shape
from jaxmort.runtime.identity import digest_of
from jaxmort.schedules.packing import Schedules
from jaxmort.tracing import embedding_constants, own_arithmetic

_ROWS_AT_ONCE = 2**14
#: The length on which formats 1 and 2 traced a user's functions.
_PROBE: Any = np.ones(8)
_Knowing = Callable[..., str]


def fingerprint(batches: Iterable[Schedules], settings: Settings) -> dict[str, Any]:
    """Settings at their defaults are left out, so that a release may add more of them."""
    data = hashlib.sha256()
    for batch in batches:
        schedules, _, problem = prepare_fit(batch, settings)
        for chunk in _as_bytes(schedules):
            data.update(chunk)
    defaults = {field.name: field.default for field in fields(settings)}
    record = {name: value for name, value in settings.deciding.items() if value != defaults[name]}
    record["age_offset"] = settings.age_offset  # its absence marks release 0.2.0
    record["law"] = settings.law.name
    record.pop("predates_format_3", None)  # which follows from the checkpoint itself
    record["parameters"] = [problem.model.names, problem.model.is_log]
    grid = make_grid(problem.age, problem.width, problem.offset)
    ages = np.ones(sampled_shape(settings.law.defines, grid))
    record |= _own_code(settings.law, settings, ages, np.ones(len(problem.age)), _with_slopes)
    return _described(record) | {"data": data.hexdigest()}


def as_probed(run: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """The fingerprint as formats 1 and 2 made it."""
    law = settings.law.written or settings.law
    return run | _described(_own_code(law, settings, _PROBE, _PROBE, _behaviour))


def without_starting_rules(run: dict[str, Any]) -> dict[str, Any]:
    """What two releases can compare. The programs of a law's starting rules take in jaxmort's own
    code, which a release may tune. They lead the search, but do not define its optimum."""

    def stripped(law: Any) -> Any:
        if not isinstance(law, dict):
            return law
        numbers = None if isinstance(law["start"], str) else law["start"]
        return law | {"start": numbers, "restarts": None, "working": stripped(law["working"])}

    return run | {"law": stripped(run["law"])}


def _as_bytes(schedules: Schedules) -> Iterator[bytes | memoryview]:
    names, keys = sorted(schedules.values), []
    yield json.dumps([len(schedules), len(schedules.age), names]).encode()
    for name, column in schedules.keys.items():
        codes, labels = pd.factorize(column)
        keys.append(codes)
        yield json.dumps([str(name), *map(str, labels.tolist())]).encode()
    for values in *keys, schedules.age, schedules.width, *map(schedules.values.__getitem__, names):
        for start in range(0, len(values), _ROWS_AT_ONCE):
            rows = np.array(values[start : start + _ROWS_AT_ONCE], "<f8", order="C")
            rows[np.isnan(rows)] = np.nan  # processors differ in the sign of the NaN they make
            yield rows.data


def _own_code(
    law: Law, settings: Settings, ages: Any, cells: Any, known: _Knowing
) -> dict[str, Any]:
    """The user's functions on arrays as long as these."""
    record: dict[str, Any] = {}
    if not is_built_in(law):
        record["law"] = _own_law(law, ages, cells, known)
    if not isinstance(settings.loss, str | None):
        loss = get_loss(settings.loss)
        arguments = (cells, cells, cells, *[1.0] * len(loss.nuisance))
        term = known(loss.exact_term or loss.term, *arguments)
        record["loss"] = [term, _behaviour(loss.weight, cells, cells)]
    if not isinstance(settings.solver, str):
        import optax

        step = partial(first_step, optax.with_extra_args_support(settings.solver))
        z = _PROBE if cells is _PROBE else np.ones(len(law.parameters))
        record["solver"] = _behaviour(step, z, np.float64(1), z)
    return record


def _own_law(law: Definition, ages: Any, cells: Any, known: _Knowing) -> dict[str, Any]:
    params, observed = dict.fromkeys(law.parameters, 1.0), Observed(cells, cells, cells)
    return {
        "formula": known(law.evaluate, ages, params),
        "start": _behaviour(law.starts, observed) if callable(law.start) else law.start,
        "restarts": [
            _behaviour(rule, observed, params) if callable(rule) else rule for rule in law.restarts
        ],
        "arrange": law.arrange and _behaviour(law.arrange, params),
        "working": law.working and _own_law(law.working(0.0, 100.0).law, ages, cells, known),
        **{name: getattr(law, name) for name in ("defines", "bounds", "ages", "log_scale")},
    }


def _behaviour(function: Callable[..., Any], *arguments: Any) -> str:
    """What a function computes, with the numbers that it closes over. Its name, its comments and
    its place in a file do not count."""
    with own_arithmetic(), embedding_constants():
        traced = jax.jit(lambda *values: function(*values), keep_unused=True).trace(*arguments)
        return digest_of(traced.lower(lowering_platforms=("cpu",)).as_text())


def _with_slopes(function: Callable[..., Any], *arguments: Any) -> str:
    """As `_behaviour`, with the derivatives too, since a user may have defined custom ones."""
    return _behaviour(lambda *at: jax.jvp(function, at, at), *arguments)


def _described(value: Any) -> Any:
    """Plain JSON, in which 1 and 1.0 are the same."""
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _described(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_described(item) for item in value]
    if value is None or isinstance(value, bool):
        return value
    try:
        return repr(float(value))
    except (TypeError, ValueError):
        return str(value)
