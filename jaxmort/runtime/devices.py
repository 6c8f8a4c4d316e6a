"""Which devices do the work, and in chunks of what width."""

import os
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import jax

from jaxmort.errors import InputError

#: A platform such as "gpu", or some of JAX's devices, or their places in `jax.local_devices()`.
Devices = str | Sequence[Any]

#: Schedules that a core steps in lockstep: few enough that their Jacobians stay in its cache.
LANES = 32
#: The number of lanes is doubled if a Jacobian holds at most half this many numbers, and doubled
#: again if it holds at most a quarter.
_NUMBERS_A_LANE = 1100
MAX_LANES = 2**16
#: Up to this much work, compiling takes far longer than running. Such jobs all get one shape of
#: program, with few lanes and little tuning.
SMALL_JOB = 4000
_SMALL_LANES, _SMALL_CHUNKS = 16, 16
# Lanes idle at the end of every round, which costs less the longer a block is.
_CHUNKS_A_BLOCK, _CORE_BLOCK = 32, 2048
# An accelerator needs thousands of lanes to be busy. A lane is allowed this much of its memory,
# which covers the rows of the block behind it and a second block in flight.
_BYTES_A_LANE = 2**21
_ACCELERATOR_LANES = (128, 4096)
#: An accelerator reads a loop's condition on the host, so it takes several steps for each test.
_ACCELERATOR_STRIDE = 8


class Placement(NamedTuple):
    """Where work is done. `sized` gives the plan for a certain amount of it."""

    devices: tuple[Any, ...]
    lanes: int  # schedules stepped in lockstep
    threads: int  # blocks in flight, over all the devices
    chunks: int = _CHUNKS_A_BLOCK
    stride: int = 1  # steps for each test of whether the lanes have finished
    has_chosen_lanes: bool = False  # by `chunk_size`
    #: The size of the whole job, in units of about one schedule's fit from one start.
    work: float = 0

    @property
    def block(self) -> int:
        """Schedules in a block. There are few shapes, so a batch of a new size seldom compiles."""
        return self.lanes * self.chunks

    @property
    def is_tuned(self) -> bool:
        """Whether the work repays programs that are made for its own ages, and fully optimised."""
        return self.work > SMALL_JOB

    def for_job(self, work: float) -> "Placement":
        return self._replace(work=max(self.work, work))

    def sized(self, rows: int, numbers: int = _NUMBERS_A_LANE) -> "Placement":
        """For some rows, each of which has a Jacobian of so many `numbers`."""
        if self.stride == 1 and self.has_chosen_lanes:
            return self
        if self.stride == 1 and not self.is_tuned:
            return self._replace(lanes=_SMALL_LANES, chunks=_SMALL_CHUNKS)
        if self.stride == 1:  # with small Jacobians, more lanes spread the fixed cost of a step
            factor = min(2 ** max((_NUMBERS_A_LANE // numbers).bit_length() - 1, 0), 4)
            return self._replace(lanes=self.lanes * factor, chunks=self.chunks // factor)
        # An accelerator's block is the work of one device, rounded up to a power of four.
        block = _ACCELERATOR_LANES[0]
        while block < min(rows / len(self.devices), self.block):
            block *= 4
        lanes = self.lanes if self.has_chosen_lanes else min(self.lanes, block)
        return self._replace(lanes=lanes, chunks=min(-(-block // lanes), self.chunks))


def place(
    devices: Devices | None = None, chunk_size: int | None = None, *, cores: int | None = None
) -> Placement:
    """Check a user's choices, and fill in what suits the devices."""
    check_chunk_size(chunk_size)
    found = _find(devices)
    if is_accelerator(found[0]):
        # While a device runs one block, the host prepares the next.
        lanes, threads, stride = min(map(_lanes_within, found)), 2 * len(found), _ACCELERATOR_STRIDE
    else:
        lanes, threads, stride = LANES, max(cores or count_cores(), len(found)), 1
    chunks = _CHUNKS_A_BLOCK if chunk_size or stride > 1 else _CORE_BLOCK // lanes
    return Placement(found, int(chunk_size or lanes), threads, chunks, stride, bool(chunk_size))


def is_accelerator(device: Any) -> bool:
    return device.platform != "cpu"


def check_chunk_size(size: Any) -> None:
    if size is not None and not (_is_whole(size) and 1 <= size <= MAX_LANES):
        raise InputError(f"chunk_size must be a whole number from 1 to {MAX_LANES}, not {size!r}.")


def memory_of(device: Any) -> int | None:
    """The bytes that JAX may use on a device, if it says."""
    return (device.memory_stats() or {}).get("bytes_limit")


def count_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _lanes_within(device: Any) -> int:
    """A power of two, so that cards of about the same size share their compiled programs."""
    fewest, most = _ACCELERATOR_LANES
    room = (memory_of(device) or 0) // _BYTES_A_LANE
    return min(2 ** (max(room, fewest).bit_length() - 1), most)


def _find(devices: Any) -> tuple[Any, ...]:
    if devices is None:
        devices = jax.default_device.value  # the caller's own choice, if any
        if devices is None:
            return tuple(jax.local_devices())
    if isinstance(devices, str):
        try:
            return tuple(jax.local_devices(backend=devices.lower()))
        except RuntimeError:
            raise InputError(
                f"JAX offers no {devices!r} device here; it has {_offered()}. For NVIDIA cards, "
                'install its GPU build: pip install "jaxmort[cuda]".'
            ) from None
    listed = [devices] if isinstance(devices, jax.Device) else devices
    if not isinstance(listed, Sequence) or not listed:
        raise InputError(
            f'devices must be a platform such as "gpu", or a list such as [0, 1], not {devices!r}.'
        )
    found = tuple(dict.fromkeys(map(_device, listed)))
    if len({device.platform for device in found}) > 1:
        raise InputError("devices must all be of one platform, such as all GPUs.")
    return found


def _device(device: Any) -> Any:
    if isinstance(device, jax.Device):
        return device
    if _is_whole(device) and 0 <= device < jax.local_device_count():
        return jax.local_devices()[device]
    raise InputError(f"There is no device {device!r}. JAX has {_offered()}.")


def _offered() -> str:
    return ", ".join(f"{n} ({device.device_kind})" for n, device in enumerate(jax.local_devices()))


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
