"""The solver for arrays, as a function that JAX can transform."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmort.engine.batch import on_grid
from jaxmort.engine.cells import prepare
from jaxmort.engine.implicit import cell_scores, score_slopes
from jaxmort.engine.model import SMALLEST, Box, Data, Model
from jaxmort.engine.objective import fitted_values, weighted
from jaxmort.engine.problem import Problem, make_problem
from jaxmort.engine.search.rounds import search
from jaxmort.engine.status import RIDGE, Remark, Status
from jaxmort.engine.wider_search import fit_widely
from jaxmort.engine.zeros import leaves_out_zeros, the_zeros
from jaxmort.errors import InputError
from jaxmort.kernels import linear
from jaxmort.kernels.arrays import (
    as_intervals,
    as_numbers,
    as_rows,
    in_float64,
    is_traced,
    namespace,
    unless_sound,
)
from jaxmort.kernels.closure import Hoisted
from jaxmort.kernels.definition import Bounds, Params
from jaxmort.kernels.grid import Grid
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.losses import LossLike, get_loss
from jaxmort.kernels.own_laws import for_programs
from jaxmort.runtime.blocks import map_schedules
from jaxmort.runtime.devices import SMALL_JOB
from jaxmort.runtime.lanes import varying
from jaxmort.tracing import own_arithmetic

#: A parameter this near to a bound is on it: two logarithms of one number may differ so much.
_ROUNDING = 1e-14


class _Triple(NamedTuple):
    params: dict[str, Array]
    objective: Array
    status: Array


@jax.tree_util.register_pytree_node_class
class Solution(_Triple):
    """Arrays with the leading shape of the data, which unpack as `params, objective, status`.

    Attributes:
        covariance: of the parameters as `params` holds them, in the law's order on two last axes.
            It is not differentiated.
    """

    covariance: Array

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (*self, getattr(self, "covariance", None)), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Any, ...]) -> "Solution":
        solution = cls(*children[:3])
        solution.covariance = children[3]
        return solution


class _Row(NamedTuple):
    """All that one solution depends on and that a caller may trace."""

    deaths: Any
    exposure: Any
    weights: Any
    lower: Any  # on the natural scale
    upper: Any
    guess: Any
    closure: Any  # the traced values that the law closes over, flat


def solve(
    law: str | Law,
    ages: ArrayLike,
    deaths: ArrayLike,
    exposure: ArrayLike,
    *,
    widths: ArrayLike = 1.0,
    loss: LossLike = "poisson",
    weights: ArrayLike | None = None,
    age_offset: float | None = None,
    fixed: Params | None = None,
    bounds: Bounds | None = None,
    start: Params | None = None,
) -> Solution:
    """Fit a law to arrays with age on their last axis, under `jit`, `vmap`, `grad`, `jacfwd` or
    `shard_map`.

    `ages` and `widths` must be concrete. All else may be traced, and so may values that the law
    closes over. The exposure is central, or initial for the binomial loss. `weights` multiplies
    each cell's term. Derivatives are implicit. Unless the status is converged or boundary they are
    NaN in forward mode and zero in reverse, so mask those schedules by their `status`.
    The other arguments are those of `jaxmort.fit`.

    >>> solution = solve("gompertz", [60, 61, 62], [10, 20, 40], [1000, 1000, 1000])
    >>> round(float(solution.params["b"]), 6)  # ln 2
    0.693147
    """
    get_law(law).refuse_spline("`solve`", "Use jaxmort.fit.")
    own, chosen = for_programs(get_law(law)), get_loss(loss)
    age, width = as_intervals(ages, widths)
    given = {"fixed": fixed, "bounds": bounds, "start": start}
    problem = make_problem(
        *(own.law, chosen, chosen.target or "rate", age, width),
        age_offset=age_offset,
        **_without_tracers(own.law, given),
    )
    cells = cell_arrays(len(age), deaths, exposure, weights)
    shape, rows = as_rows(
        [*cells, *_settings_row(problem, given), own.values], "deaths and exposure"
    )
    # A traced call is compiled for the caller's own shapes anyway, so it gains nothing from the
    # shared padding of small jobs.
    problem = problem.for_job(SMALL_JOB + 1 if is_traced(rows) else len(rows[0]))
    results = in_float64(partial(_solve_rows, problem, own), *rows)
    names, size = problem.model.reported_names, len(problem.model.reported_names)
    *params, objective, status = (results[:, place].reshape(shape) for place in range(size + 2))
    covariance = results[:, size + 2 :].reshape(*shape, size, size)
    children = dict(zip(names, params, strict=True)), objective, status.astype("int32"), covariance
    return Solution.tree_unflatten(None, children)


def cell_arrays(
    ages: int, deaths: ArrayLike, exposure: ArrayLike, weights: ArrayLike | None
) -> list[Any]:
    """The deaths, exposure and weights, each with one value an age on its last axis. Without
    weights, that axis of the third array has length 0."""
    arrays = []
    for name, given in {"deaths": deaths, "exposure": exposure, "weights": weights}.items():
        values = np.empty(0) if given is None and name == "weights" else as_numbers(name, given)
        if given is not None and values.ndim and values.shape[-1] != ages:
            raise InputError(f"{name} needs one value an age ({ages}), not {values.shape[-1]}.")
        arrays.append(values if values.ndim else values + np.zeros(ages, values.dtype))
    return arrays


def as_data(deaths: Array, exposure: Array, weights: Array) -> Data:
    return Data(deaths, exposure, weights if weights.shape[-1] else None)


def _without_tracers(law: Law, given: dict[str, Any]) -> dict[str, Any]:
    """Settings for `make_problem` to check, with a stand-in wherever a value is traced."""
    if not is_traced(given):
        return given

    def limits(name: str) -> tuple[float, float]:
        return law.limits(name) if name in law.parameters else (0.0, np.inf)

    fixed, bounds, start = (dict(each or {}) for each in given.values())
    for name in fixed:
        fixed[name] = np.clip(1, *limits(name)) if is_traced(fixed[name]) else fixed[name]
    for name, pair in bounds.items():
        bounds[name] = [
            own if is_traced(end) else end for end, own in zip(pair, limits(name), strict=True)
        ]
    for name in start:
        law.check_names([name] * (name != "overdispersion"))
    return {
        "fixed": fixed,
        "bounds": bounds,
        "start": {n: v for n, v in start.items() if not is_traced(v)},
    }


def _settings_row(problem: Problem, given: dict[str, Any]) -> list[Any]:
    """The lower and upper limits and the start, on the natural scale."""
    rows = [list(values) for values in (*problem.limits, problem.guess)]
    pairs = {**(given["bounds"] or {}), **{n: (v, v) for n, v in (given["fixed"] or {}).items()}}
    for name, pair in pairs.items():
        for row, end in zip(rows, pair, strict=False):
            if is_traced(end):
                row[problem.model.names.index(name)] = end
    for name, value in (given["start"] or {}).items():
        rows[2][problem.model.reported_names.index(name)] = value
    return [as_numbers("fixed, bounds and start", row) for row in rows]


def _solve_rows(problem: Problem, own: Hoisted, *arrays: Array) -> Array:
    """A row a schedule: the reported parameters, the objective, the status and the covariance."""
    model = problem.model

    def each(kernel: Any, rows: _Row, *others: Any) -> Any:
        data = on_grid(problem, as_data(*rows[:3]))
        padded = rows._replace(deaths=data.deaths, exposure=data.exposure)
        padded = padded if data.weights is None else padded._replace(weights=data.weights)
        if own.constant is None and not is_traced((rows, others)):
            plain = jax.tree.map(np.asarray, (padded, *others))
            return map_schedules(kernel, (model, None), problem.grid, plain, problem.placement)
        return jax.vmap(partial(kernel, (model, own), problem.grid))((padded, *others))

    @jax.custom_jvp
    def optimum(rows: _Row) -> tuple[Array, Array, Array]:
        if own.constant is not None or is_traced(rows):
            return _traced_search(problem, own)(rows[:3], tuple(values[0] for values in rows[3:]))
        rows = jax.tree.map(np.asarray, rows)
        given = problem
        if len(rows.deaths):
            given = replace(
                problem, box=_box(model, rows.lower[0], rows.upper[0]), guess=rows.guess[0]
            )
        found = fit_widely(given, as_data(*rows[:3]))
        return jax.device_put((found.theta, found.status.astype(float), found.covariance))

    @optimum.defjvp
    def _(primals: tuple[_Row], tangents: tuple[_Row]) -> Any:
        theta, status, covariance = found = optimum(*primals)
        is_regular = (status <= Status.boundary)[:, None]
        change = sum(
            jnp.einsum(
                "spa,sa->sp", jnp.where(is_regular[..., None], slope[..., : t.shape[1]], 0.0), t
            )
            for slope, t in zip(each(_the_derivatives, *primals, theta), tangents[0], strict=True)
        )
        return found, (
            unless_sound(is_regular, jnp.asarray(change)),
            jnp.zeros_like(status),
            jnp.zeros_like(covariance),
        )

    rows = _Row(*arrays)
    return jnp.asarray(each(_the_solution, rows, *optimum(rows)))


def _box(model: Model, *limits: Any) -> Box:
    xp = namespace(*limits)
    return Box(
        *(
            xp.where(np.array(model.is_log), xp.log(xp.clip(end, SMALLEST, 1 / SMALLEST)), end)
            for end in limits
        )
    )


def _traced_search(problem: Problem, own: Hoisted) -> Any:
    """The search as one block. A caller's `vmap` over data joins the queue, in place of running the
    loop in lockstep."""

    def plain(cells: tuple[Array, ...], settings: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        (lower, upper, guess, closure), count = varying(settings, like=cells), len(cells[0])
        with own_arithmetic(), own.holding(closure):
            given = replace(problem, box=_box(problem.model, lower, upper), guess=guess)
            data = varying(on_grid(problem, as_data(*cells)), like=(cells, settings))
            placement = problem.placement._replace(lanes=min(count, problem.placement.lanes))
            found = search(given, placement, count, data)
            return found.theta, found.status.astype(float), found.covariance

    run = jax.custom_batching.custom_vmap(plain)

    @run.def_vmap
    def _(
        size: int, is_mapped: list[Any], cells: tuple[Array, ...], settings: tuple[Array, ...]
    ) -> Any:
        with own_arithmetic():
            cells = tuple(jnp.broadcast_to(values, (size, *values.shape[-2:])) for values in cells)
            if any(is_mapped[1]):
                settings = tuple(jnp.broadcast_to(v, (size, v.shape[-1])) for v in settings)
                return lax.map(lambda each: run(*each), (cells, settings)), (True,) * 3
            count = cells[0].shape[1]
            found = run(tuple(v.reshape(size * count, v.shape[2]) for v in cells), settings)
            return tuple(v.reshape(size, count, *v.shape[1:]) for v in found), (True,) * 3

    return run


def _the_solution(
    static: tuple[Model, Any], grid: Grid, row: tuple[_Row, Array, Array, Array]
) -> Array:
    (model, own), (given, theta, status, covariance) = static, row
    # A schedule without a fit goes through on harmless numbers, which keeps NaN out of gradients.
    has_fit = status < Status.no_data
    theta, closure = (jnp.where(has_fit, values, 0.0) for values in (theta, given.closure))
    data = jax.tree.map(lambda values: jnp.where(has_fit, values, 0.0), as_data(*given[:3]))
    with own.holding(closure) if own else nullcontext():
        cells = prepare(model, grid, data)
        fitted = fitted_values(model, grid, cells, theta)
        if leaves_out_zeros(model):
            remark = the_zeros(model, grid, lax.stop_gradient((data, theta)))
            is_refuted = remark == Remark.refuted_by_zeros
            status = jnp.where(is_refuted, jnp.maximum(status, Status.not_converged), status)
    value = jnp.sum(weighted(model.loss.exact_term or model.loss.term, model, cells, theta, fitted))
    slopes = lax.stop_gradient(jax.jacfwd(model.reported)(lax.stop_gradient(theta)))
    covariance = jnp.where(status <= Status.unidentified, slopes @ covariance @ slopes.T, jnp.nan)
    found = jnp.where(has_fit, jnp.append(model.reported(theta), value), jnp.nan)
    return jnp.concatenate([found, status[None], lax.stop_gradient(covariance).ravel()])


def _the_derivatives(static: tuple[Model, Any], grid: Grid, row: tuple[_Row, Array]) -> _Row:
    """The derivatives of theta in each field of a row. A parameter on a bound moves with it."""
    (model, own), (given, theta) = static, row
    data, box = as_data(*given[:3]), _box(model, given.lower, given.upper)

    def gradient(closure: Array) -> Array:
        with own.holding(closure):
            return cell_scores(model, grid, data, theta).sum(axis=1)

    with own.holding(given.closure) if own else nullcontext():
        hessian, slopes = score_slopes(model, grid, data, theta)
    slack = _ROUNDING * abs(theta)
    is_low, is_high = theta <= box.lower + slack, theta >= box.upper - slack
    response = linear.ridge_inverse(hessian, ~is_low & ~is_high, RIDGE)
    follows = (np.eye(len(theta)) - response @ hessian) / jnp.where(
        np.array(model.is_log), model.natural(theta), 1.0
    )
    none = jnp.zeros((len(theta), 0))
    in_closure = -response @ jax.jacfwd(gradient)(given.closure) if len(given.closure) else none
    in_lower, in_upper = (jnp.where(on, follows, 0.0) for on in (is_low, is_high & ~is_low))
    in_deaths, in_exposure, in_weights = (none if s is None else -response @ s for s in slopes)
    in_guess = jnp.zeros_like(hessian)
    return _Row(in_deaths, in_exposure, in_weights, in_lower, in_upper, in_guess, in_closure)
