"""The laws with a textbook formula are lowered where they are fitted. These are the rest."""

import jax
import numpy as np
import pytest

import jaxmort as jm
from jaxmort.engine.problem import make_problem
from jaxmort.kernels.losses import get_loss
from tests.kernels.laws.textbook import TEXTBOOK
from tests.lowering import check_lowering


def problem_of(law):
    first, last = law.ages or (0, 100)
    return make_problem(law, get_loss("poisson"), "rate", np.arange(first, last + 1))


@pytest.mark.parametrize("name", [name for name in jm.list_laws() if name not in TEXTBOOK])
def test_law_lowers_for_cuda_without_the_host(name):
    check_lowering(problem_of(jm.get_law(name)))


def test_a_host_callback_would_be_noticed():
    def chatty(x, a):
        jax.debug.print("{}", a)
        return a + 0 * x

    # JAX refuses it in one way where there is a card, and in another where there is none.
    with pytest.raises(
        (NotImplementedError, ValueError), match=r"host_callbacks|lowering platform"
    ):
        check_lowering(problem_of(jm.Law(chatty, start={"a": 0.01}, log_scale=())))
