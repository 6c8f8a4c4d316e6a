"""The solver for arrays, as a function that JAX can transform."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmort.engine.batch import on_grid
from jaxmort.engine.cells import prepare
from jaxmort.engine.implicit import pull_back
from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.objective import fitted_values, weighted
from jaxmort.engine.problem import Problem, make_problem
from jaxmort.engine.search.rounds import search
from jaxmort.engine.search.wider import fit_widely
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.kernels.arrays import as_intervals, as_numbers, in_float64, is_traced
from jaxmort.kernels.definition import Bounds, Params
from jaxmort.kernels.grid import Grid
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.losses import LossLike, get_loss
from jaxmort.runtime.blocks import map_schedules
from jaxmort.runtime.devices import SMALL_JOB


class Solution(NamedTuple):
    """Arrays with the leading shape of the data. `status` holds the codes of `jaxmort.Status`."""

    params: dict[str, Array]
    objective: Array
    status: Array


def solve(
    law: str | Law,
    ages: ArrayLike,
    deaths: ArrayLike,
    exposure: ArrayLike,
    *,
    widths: ArrayLike = 1.0,
    loss: LossLike = "poisson",
    age_offset: float | None = None,
    fixed: Params | None = None,
    bounds: Bounds | None = None,
    start: Params | None = None,
) -> Solution:
    """Fit a law to arrays with age on their last axis, under `jit`, `vmap`, `grad` or `jacfwd`.

    `ages` and `widths` must be concrete. The exposure is central, or initial for the binomial
    loss. Derivatives are implicit, and NaN unless the status is converged or boundary. The
    other arguments are those of `jaxmort.fit`.

    >>> solution = solve("gompertz", [60, 61, 62], [10, 20, 40], [1000, 1000, 1000])
    >>> round(float(solution.params["b"]), 6)  # ln 2
    0.693147
    """
    age, width = as_intervals(ages, widths)
    deaths, exposure = as_numbers("deaths", deaths), as_numbers("exposure", exposure)
    for name, values in {"deaths": deaths, "exposure": exposure}.items():
        if values.ndim and values.shape[-1] != len(age):
            raise InputError(f"{name} needs one value an age ({len(age)}), not {values.shape[-1]}.")
    try:
        shape = np.broadcast_shapes(deaths.shape, exposure.shape, age.shape)
    except ValueError:
        raise InputError(
            f"The shapes of deaths {deaths.shape} and exposure {exposure.shape} do not match."
        ) from None
    chosen = get_loss(loss)
    problem = make_problem(
        *(get_law(law), chosen, chosen.target or "rate", age, width),
        age_offset=age_offset,
        fixed=fixed,
        bounds=bounds,
        start=start,
    )
    rows = [
        values.__array_namespace__().broadcast_to(values, shape).reshape(-1, len(age))
        for values in (deaths, exposure)
    ]
    problem = problem.for_job(SMALL_JOB + 1 if is_traced(rows) else len(rows[0]))
    results = in_float64(partial(_solve_rows, problem), *rows)
    *params, objective, status = (column.reshape(shape[:-1]) for column in results.T)
    names = problem.model.reported_names
    return Solution(dict(zip(names, params, strict=True)), objective, status.astype("int32"))


def _solve_rows(problem: Problem, deaths: Array, exposure: Array) -> Array:
    """A row a schedule: the reported parameters, the objective and the status."""
    model, common = problem.model, (problem.grid, problem.box)

    def each(kernel: Any, *rows: Any) -> Any:
        if is_traced(rows):
            return jax.vmap(partial(kernel, model, common))(rows)
        return map_schedules(
            kernel, model, common, jax.tree.map(np.asarray, rows), problem.placement
        )

    @jax.custom_jvp
    def optimum(deaths: Array, exposure: Array) -> tuple[Array, Array]:
        if is_traced((deaths, exposure)):
            return _traced_search(problem)(deaths, exposure)
        estimates = fit_widely(problem, Data(np.asarray(deaths), np.asarray(exposure)))
        return jnp.asarray(estimates.theta), jnp.asarray(estimates.status, float)

    @optimum.defjvp
    def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
        theta, status = optimum(*primals)
        jacobians = each(_jacobians, on_grid(problem, Data(*primals)), theta, status)
        change = sum(
            jnp.einsum("spa,sa->sp", jacobian[..., : tangent.shape[-1]], tangent)
            for jacobian, tangent in zip(jacobians, tangents, strict=True)
        )
        return (theta, status), (change, jnp.zeros_like(status))

    theta, status = optimum(deaths, exposure)
    return jnp.asarray(each(_results, on_grid(problem, Data(deaths, exposure)), theta, status))


def _traced_search(problem: Problem) -> Any:
    """The search as one block. A caller's `vmap` joins the queue, in place of running the loop
    in lockstep."""

    @jax.custom_batching.custom_vmap
    def run(deaths: Array, exposure: Array) -> tuple[Array, Array]:
        count = len(deaths)
        with jax.enable_x64(True):
            data = on_grid(problem, Data(deaths, exposure))
            estimates = search(
                problem,
                data,
                count,
                problem.placement._replace(lanes=min(count, problem.placement.lanes)),
            )
            return estimates.theta, estimates.status.astype(float)

    @run.def_vmap
    def _(size: int, is_mapped: list[bool], *arrays: Array) -> Any:
        with jax.enable_x64(True):
            stacked = [jnp.broadcast_to(values, (size, *values.shape[-2:])) for values in arrays]
            theta, status = run(*(values.reshape(-1, values.shape[-1]) for values in stacked))
            return (theta.reshape(size, -1, theta.shape[-1]), status.reshape(size, -1)), (
                True,
                True,
            )

    return run


def _results(model: Model, common: tuple[Grid, Box], row: tuple[Data, Array, Array]) -> Array:
    (grid, _), (data, theta, status) = common, row
    cells = prepare(model, grid, data)
    term = model.loss.exact_term or model.loss.term
    value = jnp.sum(weighted(term, model, cells, theta, fitted_values(model, grid, cells, theta)))
    value = jnp.where(status >= Status.no_data, jnp.nan, value)
    return jnp.concatenate([model.reported(theta), value[None], status[None]])


def _jacobians(
    model: Model, common: tuple[Grid, Box], row: tuple[Data, Array, Array]
) -> tuple[Array, Array]:
    data, theta, status = row
    identity = jnp.where(status <= Status.boundary, jnp.eye(len(theta)), jnp.nan)
    return pull_back(model, *common, data, theta, identity)
