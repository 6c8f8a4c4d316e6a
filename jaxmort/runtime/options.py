"""The options under which XLA compiles a program for a CPU."""

from enum import Enum, auto
from typing import Any

import jax

from jaxmort.runtime.devices import is_accelerator

Options = dict[str, Any]

# Blocks already run side by side, so splitting one small kernel across cores only costs time.
_UNSPLIT = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
# XLA's older emitters compile in two thirds of the time, but vectorise less.
_OLD_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
# Each module that is compiled apart has a fixed cost, and by default there are 32.
_ONE_MODULE, _TWO_MODULES = ({"xla_cpu_parallel_codegen_split_count": n} for n in (1, 2))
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


class Tuning(Enum):
    """How hard the compiler works. Each level takes about twice as long as the one before."""

    NONE = auto()  # runs ten times slower, which suits work that is done once for few schedules
    LIGHT = auto()
    FULL = auto()


_GROUPS: dict[Tuning, list[Options]] = {
    Tuning.NONE: [_OLD_EMITTERS, {"xla_backend_optimization_level": 0}, _ONE_MODULE],
    Tuning.LIGHT: [_OLD_EMITTERS, {"xla_backend_optimization_level": 1}, _ANY_ORDER, _TWO_MODULES],
    Tuning.FULL: [_ANY_ORDER],
}


def compile_tuned(lowered: Any, primitives: set[str], tuning: Tuning, device: Any) -> Any:
    """The executable of a program of these operations.

    XLA's options come and go between releases. A group with one that it refuses is left out whole,
    and only speed is lost.
    """
    if is_accelerator(device):  # its compiler obeys some of them, and would leave code unoptimised
        return lowered.compile()
    groups = [_UNSPLIT, _LIBRARY_FOR_DOTS, *_GROUPS[tuning]]
    groups += [] if primitives & _SPECIAL else [_WIDE]
    while True:
        try:
            return lowered.compile({name: v for group in groups for name, v in group.items()})
        except jax.errors.JaxRuntimeError as error:
            known = [group for group in groups if not any(name in str(error) for name in group)]
            if known == groups:
                raise
            groups = known
