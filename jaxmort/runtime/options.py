"""The options under which XLA compiles a program for a CPU. Other backends ignore them."""

from functools import cache
from typing import Any

import jax

Options = dict[str, Any]

# Blocks already run side by side, so splitting one small kernel across cores only costs time.
_UNSPLIT = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
# XLA's older emitters compile in two thirds of the time, but vectorise less.
_OLD_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
# Handing a small sum to a library costs more than the sum.
_LIBRARY_FOR_DOTS = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
# A sum over ages vectorises only if its terms may be added in any order. So regrouping is allowed,
# and with it 0·x = x − x = 0 whatever x is. Otherwise NaN and infinity behave as ever, and division
# and functions stay exact.
_ANY_ORDER = {
    "xla_cpu_enable_fast_math": True,
    "xla_cpu_fast_math_honor_nans": True,
    "xla_cpu_fast_math_honor_infs": True,
    "xla_cpu_fast_math_honor_division": True,
    "xla_cpu_fast_math_honor_functions": True,
}
# The widest vectors make a step quicker, but with them XLA gets arctan wrong. So they are not used
# for a program that has any special function beyond exponentials, logarithms and roots.
_WIDE = {"xla_cpu_prefer_vector_width": 512}
_SPECIAL = {
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "logistic"),
    *("asinh", "acosh", "atanh", "cbrt", "exp2", "erf", "erfc", "erf_inv", "lgamma", "digamma"),
    *("polygamma", "zeta", "igamma", "igammac", "bessel_i0e", "bessel_i1e"),
    "regularized_incomplete_beta",
}


def compiler_options(primitives: set[str], *, is_hot: bool) -> Options:
    """For a program of these operations. One that `is_hot` is worth a longer compilation.

    XLA's options come and go between releases. A group with an unknown one is left out whole, and
    only speed is lost.
    """
    groups: list[Options] = [_UNSPLIT]
    groups += [_LIBRARY_FOR_DOTS, _ANY_ORDER] if is_hot else [_OLD_EMITTERS]
    groups += [] if primitives & _SPECIAL else [_WIDE]
    if not _are_known(tuple(item for group in groups for item in group.items())):
        groups = [group for group in groups if _are_known(tuple(group.items()))]
    return dict(item for group in groups for item in group.items())


@cache
def _are_known(options: tuple[tuple[str, Any], ...]) -> bool:
    try:
        jax.jit(lambda: None, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
