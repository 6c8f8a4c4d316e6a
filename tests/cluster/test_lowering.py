"""Every program of a fit lowers for NVIDIA cards, which takes no card."""

import re

import jax
import numpy as np
import pytest

import jaxmort as jm
from jaxmort.engine.model import Data
from jaxmort.engine.problem import make_problem
from jaxmort.engine.search.rounds import search
from jaxmort.kernels.losses import get_loss

LANES = 128


def lowered(law):
    first, last = law.ages or (0, 100)
    problem = make_problem(law, get_loss("poisson"), "rate", np.arange(first, last + 1))
    cells = jax.ShapeDtypeStruct((2 * LANES, len(problem.grid.age)), np.float64)
    whole_fit = jax.jit(lambda data: search(problem, data, 2 * LANES, LANES))
    with jax.enable_x64(True):
        return jax.export.export(whole_fit, platforms=["cuda"])(Data(cells, cells))


@pytest.mark.parametrize("name", jm.list_laws())
def test_law_lowers_for_cuda_without_the_host(name):
    text = lowered(jm.get_law(name)).mlir_module()
    assert "stablehlo.while" in text  # the loop is in the program
    assert not re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed)", text)


def test_a_host_callback_would_be_noticed():
    def chatty(x, a):
        jax.debug.print("{}", a)
        return a + 0 * x

    # JAX refuses it in one way where there is a card, and in another where there is none.
    with pytest.raises(
        (NotImplementedError, ValueError), match=r"host_callbacks|lowering platform"
    ):
        lowered(jm.Law(chatty, start={"a": 0.01}, log_scale=()))
