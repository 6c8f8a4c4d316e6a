"""Every program of a fit lowers for NVIDIA cards, which takes no card."""

import re

import jax
import numpy as np

from jaxmort.engine.model import Data
from jaxmort.engine.search.rounds import search
from jaxmort.runtime.devices import place


def check_lowering(problem):
    """With the shapes and the device of a fit, whose trace is then used again."""
    placement = place()
    cells = jax.ShapeDtypeStruct((placement.block, len(problem.grid.age)), np.float64)
    whole_fit = jax.jit(lambda data: search(problem, placement, placement.block, data))
    with jax.enable_x64(True), jax.default_device(placement.devices[0]):
        text = jax.export.export(whole_fit, platforms=["cuda"])(Data(cells, cells)).mlir_module()
    assert "stablehlo.while" in text  # the loop is in the program
    assert not re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed)", text)
