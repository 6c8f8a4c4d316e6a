"""Heligman and Pollard's general form: the odds are a sum of terms A·exp(−B·|f(x) − C|^D)."""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.definition import Bump, Params
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import heligman_pollard as first_law
from jaxmort.kernels.laws.family import Family
from jaxmort.kernels.laws.recast import Recast
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log

_TEXT = "q/(1−q) = Σ Ai·exp(−Bi·|fi(x) − Ci|^Di)"
_TERMS = "childhood, n humps with f = ln x, m humps with f = x, and ageing"
_SOURCE = "Heligman and Pollard 1980"
_HUMP_AGES = np.geomspace(10, 90, 32)


def _term(f: Array, A: Array, B: Array, C: Array, D: Array) -> Array:
    distance = jnp.abs(f - C)
    power = jnp.exp(D * log(jnp.where(distance > 0, distance, 1.0)))
    return A * jnp.exp(jnp.minimum(-B * jnp.where(distance > 0, power, 0.0), 200))


def _components(in_log: tuple[bool, ...], x: Array, *values: Array) -> dict[str, Array]:
    terms = {"childhood": _term(x, *values[:4])}
    for number, is_log in enumerate(in_log, 1):
        own = values[4 * number : 4 * number + 4]
        hump = _term(log(jnp.where(x > 0, x, 1.0)) if is_log else x, *own)
        terms[f"hump{number}"] = jnp.where(x > 0, hump, 0.0) if is_log else hump
    return terms | {"ageing": _term(x, *values[-4:])}


def _general(name: str, n: int, m: int) -> Law:
    in_log = (True,) * n + (False,) * m
    humps, last = dict(enumerate(in_log, 2)), n + m + 2

    def numbered(number: int, *values: object) -> dict:
        return {f"{letter}{number}": value for letter, value in zip("ABCD", values, strict=True)}

    def start(observed: Observed) -> Params:
        first = first_law.start(observed)
        values = numbered(1, 1.0, -log(first["A"]), -first["B"], first["C"])
        for number, is_log in humps.items():
            age = 20.0 * (number - 1)
            shape = (10.0, np.log(age)) if is_log else (0.02, age)
            values |= numbered(number, first["D"] / (number - 1) ** 2, *shape, 2.0)
        ageing = numbered(last, first["G"], -log(first["H"]), 0.0, 1.0)
        return values | ageing | {"shift": first["B"]}

    def formula(x: Array, *values: Array) -> Array:
        return jnp.asarray(sum(_components(in_log, x, *values).values()))

    # Parameters that are almost collinear with others are fixed, unless `bounds` frees them.
    bounds = numbered(1, (1, 1), (0.1, 20), (-1, -1e-8), (1e-3, 1))
    scans = []
    for number, is_log in humps.items():
        places = np.log(_HUMP_AGES) if is_log else _HUMP_AGES
        sharpness = (0.1, 200) if is_log else (1e-4, 1)
        bounds |= numbered(number, (1e-8, 1), sharpness, (places[0], places[-1]), (2, 2))
        shapes = {f"B{number}": tuple(np.geomspace(*sharpness, 8)), f"C{number}": tuple(places)}
        scans.append(Bump(f"A{number}", shapes))
    bounds |= numbered(last, (0, None), (-5, 0), (0, 0), (1, 1))
    logs = [p for p in bounds if p[0] in "AB" and p != f"B{last}"] + ["D1"]
    inner = Law(
        lambda x, *values: formula(x, *values[:2], -values[2], *values[3:]),
        name=name,
        text="shift is −C1",
        defines="odds",
        bounds={("shift" if p == "C1" else p): v for p, v in (bounds | {"C1": (1e-8, 1)}).items()},
        log_scale=[*logs, "shift"],
        start=start,
        restarts=scans * 2,
    )
    working = Recast(inner, ["shift"], lambda p: {"C1": -p["shift"]}, lambda p: {"shift": -p["C1"]})
    return replace(
        inner,
        formula=formula,
        text=f"{_TEXT}: {_TERMS.replace('n humps', f'{n} humps').replace('m humps', f'{m} humps')}",
        source=_SOURCE,
        bounds=bounds,
        log_scale=logs,
        working=working,
        ages=(0, 100),
        components=partial(_components, in_log),
    )


FAMILIES = (
    Family(
        "heligman_pollard_general",
        ("n", "m"),
        _general,
        text=f"{_TEXT}: {_TERMS}",
        source=_SOURCE,
        most=3,
        fewest=0,
    ),
)
