"""What a run is, as JSON that is the same in every process: its data and its settings."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxmort.fitting.settings import Settings, prepare_fit
from jaxmort.kernels.definition import Definition
from jaxmort.kernels.laws import is_built_in
from jaxmort.kernels.loss import Loss
from jaxmort.kernels.observed import Observed
from jaxmort.runtime.identity import digest_of, lowered_text
from jaxmort.schedules.packing import Schedules

_ROWS_AT_ONCE = 2**14
# Functions are traced on a fixed length, so that only they decide the text.
_AGES: Any = np.ones(8)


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
    record["law"] = settings.law.name if is_built_in(settings.law) else _own_law(settings.law)
    if not isinstance(settings.loss, str | None):
        record["loss"] = _own_loss(problem.model.loss)
    if not isinstance(settings.solver, str):
        record["solver"] = _own_solver(settings.solver)
    record["parameters"] = [problem.model.names, problem.model.is_log]
    return _described(record) | {"data": data.hexdigest()}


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


def _own_law(law: Definition) -> dict[str, Any]:
    params, observed = dict.fromkeys(law.parameters, 1.0), Observed(_AGES, _AGES, _AGES)
    return {
        "formula": _behaviour(law.evaluate, _AGES, params),
        "start": _behaviour(law.starts, observed) if callable(law.start) else law.start,
        "restarts": [
            _behaviour(rule, observed, params) if callable(rule) else rule for rule in law.restarts
        ],
        "arrange": law.arrange and _behaviour(law.arrange, params),
        "working": law.working and _own_law(law.working(0.0, 100.0).law),
        **{name: getattr(law, name) for name in ("defines", "bounds", "ages", "log_scale")},
    }


def _own_loss(loss: Loss) -> list[str]:
    arguments = (_AGES, _AGES, _AGES, *[1.0] * len(loss.nuisance))
    return [
        _behaviour(loss.exact_term or loss.term, *arguments),
        _behaviour(loss.weight, _AGES, _AGES),
    ]


def _own_solver(optimiser: Any) -> str:
    import optax

    def step(z: jax.Array, value: jax.Array, gradient: jax.Array) -> Any:
        own = optax.with_extra_args_support(optimiser)
        return own.update(gradient, own.init(z), z, value=value, grad=gradient, value_fn=jnp.sum)

    return _behaviour(step, _AGES, np.float64(1), _AGES)


def _behaviour(function: Callable[..., Any], *arguments: Any) -> str:
    return digest_of(lowered_text(function, *arguments))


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
