"""`jaxmort info`."""

import argparse
import platform
from importlib import metadata

from jaxmort.cli import options
from jaxmort.version import __version__

HELP = "show the versions, devices and chunk size that a fit would use"
EXAMPLES = """\
jaxmort info
jaxmort info --devices gpu --chunk-size 1024"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_devices(parser)


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.runtime.devices import count_cores, memory_of, place

    placement = place(arguments.devices, arguments.chunk_size)
    lines = [
        ("jaxmort", __version__),
        ("Python", platform.python_version()),
        ("JAX", _version("jax")),
        ("Dask", _version("distributed") or 'not installed: pip install "jaxmort[cluster]"'),
        ("cores", count_cores()),
    ]
    for device in placement.devices:
        memory = memory_of(device)
        room = f", {memory / 2**30:.1f} GiB for JAX" if memory else ""
        lines.append(("device", f"{device} ({device.device_kind}{room})"))
    is_fixed = placement.has_chosen_lanes or placement.stride > 1
    varies = "" if is_fixed else "; more for a light law, and fewer in a small job"
    lines += [
        ("chunk size", f"{placement.lanes:,} schedules in lockstep{varies}"),
        ("blocks", f"{placement.block:,} schedules each, {placement.threads} at a time"),
        ("compile cache", _cache()),
    ]
    for name, value in lines:
        print(f"{name:15}{value}")


def _cache() -> str:
    from jaxmort.runtime import store

    folder, reason = store.find_folder()
    if folder is None:
        return reason
    sizes = [size for _, size, _ in store.entries(folder)]
    room = f"{sum(sizes) / 1e6:,.0f} of {store.most_bytes() / 1e6:,.0f} MB"
    return f"{folder} ({len(sizes):,} programs, {room})"


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
