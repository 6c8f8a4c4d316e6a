"""Hannerz's reducible model: shifts of the terms of a standard that follows one of his laws."""

from jax import Array

from jaxmort.kernels.law import Law
from jaxmort.tracing import Constant

#: There is no shift of infant mortality for data that start at this age or later.
_ADULT_AGE = 15
#: Each shift, with the parameter that it moves and the direction.
_SHIFTS = {
    "theta0": ("a0", 1),
    "theta1": ("a1", -1),
    "theta2": ("a2", 1),
    "theta3": ("a3", 1),
    "beta": ("alpha", 1),
}


def reducible_law(law: Law, values: tuple[float, ...], ages: tuple[float, float]) -> Law:
    """The `law` held at the standard's `values`, with shifts that keep it within its bounds."""
    standard = dict(zip(law.parameters, values, strict=True))
    shifts = {
        shift: (name, sign)
        for shift, (name, sign) in _SHIFTS.items()
        if name in standard and (name != "a1" or ages[0] < _ADULT_AGE)
    }

    held = Constant(values)

    def formula(x: Array, *sizes: Array) -> Array:
        moves = zip(shifts.values(), sizes, strict=True)
        params = {name: held[index] for index, name in enumerate(law.parameters)}
        return law.evaluate(x, params | {n: params[n] + s * size for (n, s), size in moves})

    def bounds(name: str, sign: int) -> tuple[float, float]:
        lower, upper = sorted(sign * (limit - standard[name]) for limit in law.limits(name))
        return lower, upper

    infancy = " + theta1/x" if "theta1" in shifts else ""
    return Law(
        formula,
        name="reducible",
        text=f"logit F = logit Fs + theta0{infancy} + theta2·x²/2 + theta3·e^(cx)/c",
        source=law.source,
        defines=law.defines,
        bounds={shift: bounds(*move) for shift, move in shifts.items()},
        log_scale=[],
        start=dict.fromkeys(shifts, 0.0),
        ages=ages,
    )
