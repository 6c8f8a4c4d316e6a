"""The solvers by name. jaxopt and optax are imported on use only."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmort.engine.model import Box
from jaxmort.engine.solvers.descent import Solver
from jaxmort.engine.solvers.gradient import GradientSolver
from jaxmort.engine.solvers.queue import descend
from jaxmort.errors import InputError, unknown
from jaxmort.pinning import Pinned

SOLVERS = ("scoring", "lbfgsb", "lbfgs", "adam")

#: A leg, which is one run of the optimiser, ends when its gradient has shrunk by `_SHRINKAGE`, or
#: after `_LEG` steps.
_SHRINKAGE, _LEG = 1e-3, 100


def get_solver(solver: Any) -> Solver:
    """A solver by name, or one that runs an `optax.GradientTransformation`."""
    if isinstance(solver, str):
        if solver.lower() not in SOLVERS:
            raise unknown("solver", solver, SOLVERS)
        return _built(solver.lower())
    if not all(callable(getattr(solver, name, None)) for name in ("init", "update")):
        raise InputError(
            f"`solver` must be one of {', '.join(SOLVERS)}, or an optax.GradientTransformation "
            "such as optax.adam(0.1)."
        )
    import optax

    optimiser = optax.with_extra_args_support(solver)
    step = Pinned(partial(first_step, optimiser), "The solver")
    return GradientSolver(partial(_run_own, _Own(optimiser, step)))


def first_step(optimiser: Any, z: Array, value: Array, gradient: Array) -> Any:
    """One update of an optimiser, whose trace identifies all that the optimiser computes."""
    state = optimiser.init(z)
    return optimiser.update(gradient, state, z, value=value, grad=gradient, value_fn=jnp.sum)


class _Own(NamedTuple):
    """A user's optimiser. It takes a function as an argument and so cannot be pinned itself; its
    `first_step` is pinned instead."""

    optimiser: Any
    step: Pinned

    def program_parts(self) -> Pinned:
        return self.step


def _run_own(own: _Own, function: Callable[[Array], Array], box: Box) -> tuple[Array, Array]:
    if not own.step.holds_for(box.lower, 0.0, box.lower):
        raise own.step.changed()
    return _run_optax(own.optimiser, function, box)


@cache
def _built(solver: str) -> Solver:
    """Cached, because the same solver object shares its compiled programs."""
    if solver == "scoring":
        return descend
    if solver == "lbfgsb":
        return GradientSolver(partial(_run_jaxopt, _import_jaxopt()))
    import optax

    optimiser = optax.lbfgs() if solver == "lbfgs" else optax.adam(0.1)
    return GradientSolver(partial(_run_optax, optax.with_extra_args_support(optimiser)))


def _import_jaxopt() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # it says that it is unmaintained
            import jaxopt
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"solver='lbfgsb' needs jaxopt, which failed to import ({error}). It is no longer "
            "maintained: use solver='lbfgs'."
        ) from error
    return jaxopt


def _run_jaxopt(jaxopt: Any, function: Callable[[Array], Array], box: Box) -> tuple[Array, Array]:
    solver = jaxopt.LBFGSB(
        function,
        maxiter=_LEG,
        tol=_SHRINKAGE,
        maxls=15,
        stop_if_linesearch_fails=True,
        implicit_diff=False,
    )
    z, state = solver.run(jnp.zeros_like(box.lower), tuple(box))
    return z, state.iter_num


def _run_optax(optimiser: Any, function: Callable[[Array], Array], box: Box) -> tuple[Array, Array]:
    """Projected steps. The leg ends on meeting a bound, so that the next can hold it."""

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        z, state, best, lowest, steps, _ = carry
        value, gradient = jax.value_and_grad(function)(z)
        best, lowest = jnp.where(value < lowest, z, best), jnp.fmin(value, lowest)
        presses = ((z <= box.lower) & (gradient > 0)) | ((z >= box.upper) & (gradient < 0))
        goes_on = (jnp.linalg.norm(gradient) > _SHRINKAGE) & ~(jnp.any(presses) & (value < 0))
        change, state = optimiser.update(
            gradient * goes_on, state, z, value=value, grad=gradient * goes_on, value_fn=function
        )
        z = jnp.clip(z + change, box.lower, box.upper)
        return z, state, best, lowest, steps + 1, goes_on & (steps < _LEG)

    zero = jnp.zeros_like(box.lower)
    carry = (zero, optimiser.init(zero), zero, jnp.zeros(()), jnp.array(0), jnp.array(True))
    _, _, best, _, steps, _ = lax.while_loop(lambda carry: carry[-1], step, carry)
    return best, steps
