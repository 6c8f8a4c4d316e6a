"""An A100 that can be compiled for, and a CPU that stands in for it when a result is needed.

A few schedules go through the public API under the plan of an endless job on that card. So each
`Program` is called with the very shapes and static values that it would have there, in blocks that
are nearly empty. The runtime compiles it for the card, and the CPU gives its results.
"""

import re
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

from jaxmort.engine.ties import fit
from jaxmort.runtime import devices, program
from jaxmort.runtime.options import Tuning
from jaxmort.runtime.program import Program
from jaxmort.tracing import has_stand_ins, own_arithmetic

_DESCRIPTION = Path(__file__).with_name("a100.txtpb").read_text("utf-8")
#: JAX takes three quarters of a card.
_MEMORY = int(re.search(r"device_memory_size: (\d+)", _DESCRIPTION)[1]) * 3 // 4
_CPU_LANES = 8
_HOST_PRIMITIVE = re.compile(r"callback|debug_print")
_HOST_INSTRUCTION = re.compile(
    r'custom_call_target="[^"]*(callback|host)|is_host_transfer=true| (in|out)feed\(', re.IGNORECASE
)


class Verdict(NamedTuple):
    label: str
    fault: str | None
    share: float = 0.0  # of the memory allowed
    results: object = None  # their shapes


@cache
def a100():
    found = topologies.get_topology_desc(
        platform="cuda", target_config=_DESCRIPTION, topology="1x1x1"
    )
    return found.devices[0]


class Card:
    """While it lasts, every program that is called is also compiled for the A100, and judged."""

    _verdicts = {}  # noqa: RUF012 (tests share them, since many call the same programs)

    def __init__(self, patch):
        _plan_an_endless_job(patch)
        self.plan = devices.place()
        self.allowed = self.plan.lanes * devices._BYTES_A_LANE
        self._called, self._is_running, run = {}, True, Program.__call__

        def call(own, static, *arrays, tuning=Tuning.NONE, meanwhile=None):
            leaves, structure = jax.tree.flatten(arrays)
            if has_stand_ins() or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
                return run(own, static, *arrays, tuning=tuning)  # a part of another program
            key = own, static, structure, tuple((a.shape, a.dtype) for a in leaves), tuning
            if key not in self._verdicts:
                self._verdicts[key] = self._judge(own, static, arrays, tuning)
            verdict = self._called[key] = self._verdicts[key]
            if self._is_running or verdict.results is None:
                return run(own, self._narrowed(static), *arrays, tuning=Tuning.LIGHT)
            return jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), verdict.results)

        patch.setattr(Program, "__call__", call)
        patch.setattr(fit, "prepare", lambda *_: None)  # it would only compile for the CPU

    @property
    def programs(self):
        return list(self._called.values())

    @contextmanager
    def not_running(self):
        """Programs give zeros. This is for work too long for a CPU, and is right only where the
        results do not decide which programs follow."""
        self._is_running = False
        try:
            yield
        finally:
            self._is_running = True

    def check(self):
        """Faults are kept until now, so that no handler in the package can swallow one."""
        faults = [f"{each.label} {each.fault}" for each in self.programs if each.fault]
        assert self.programs, "No program was called."
        assert not faults, "\n".join(faults)

    def _narrowed(self, static):
        """With few lanes in place of the card's. The results are the same, and the CPU is spared
        thousands of idle lanes. A width that is not found here costs only time."""
        if type(static) is tuple:
            return tuple(map(self._narrowed, static))
        return _CPU_LANES if type(static) is int and static == self.plan.lanes else static

    def _judge(self, own, static, arrays, tuning):
        label = own._label(static)
        try:
            ready = own._prepare(None, static, arrays, a100(), tuning)
        except Exception as error:
            # Without a card JAX refuses to lower a callback, in words that do not name it.
            with own_arithmetic():
                traced = jax.jit(partial(own._function, static)).trace(*arrays)
            if any(map(_HOST_PRIMITIVE.search, program._primitives(traced.jaxpr.jaxpr))):
                return Verdict(label, "calls back to the host")
            return Verdict(label, f"does not compile: {error!r}")
        compiled = program._executables.find(ready.key)
        compiled = compiled.args[0] if isinstance(compiled, partial) else compiled
        sizes = compiled.memory_analysis()
        block = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
        needed, fault = self.plan.threads * block, None
        if _HOST_INSTRUCTION.search(compiled.as_text()):
            fault = "calls back to the host"
        elif needed > self.allowed:
            fault = f"needs {needed >> 20} MiB of memory, and {self.allowed >> 20} are allowed"
        return Verdict(label, fault, needed / self.allowed, compiled.out_info)


def _plan_an_endless_job(patch):
    """All that this check knows of how work is placed."""
    sized = devices.Placement.sized
    patch.setattr(devices, "is_accelerator", lambda device: True)
    patch.setattr(devices, "memory_of", lambda device: _MEMORY)
    patch.setattr(devices, "SMALL_JOB", 0)
    patch.setattr(devices.Placement, "sized", lambda plan, *_: sized(plan, 10**12))
