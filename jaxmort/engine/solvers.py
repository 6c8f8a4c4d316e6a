"""The solvers by name."""

from typing import Any

from ..errors import unknown
from .descent import Solver
from .queue import descend


def get_solver(solver: Any) -> Solver:
    if solver != "scoring":
        raise unknown("solver", solver, ["scoring"])
    return descend
