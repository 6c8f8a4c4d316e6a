import gc
import io
import os
import runpy
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
EXAMPLES = Path(__file__).resolve().parents[1] / "examples"

collect_ignore = ["gpu"]  # `make test-gpu` runs these, in an environment of their own

# Most of the suite's time is compilation, which these settings halve. Programs compiled as for
# users are tested too, through the `as_user` environment.
_USERS_ENVIRONMENT = dict(os.environ)
_FLAGS = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
if version("jaxlib").startswith("0.10."):  # later releases abort on this flag
    _FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ["XLA_FLAGS"] = " ".join([*_FLAGS, os.environ.get("XLA_FLAGS", "")])
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"  # no source lines inside the programs
gc.set_threshold(50_000, 20, 100)  # tracing makes many small objects, and JAX keeps most


def pytest_configure(config):
    """Let the workers, and the programs that tests start, share what they compile."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="jaxmort-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["XDG_CACHE_HOME"] = folder.name
        os.environ["JAXMORT_CACHE_MB"] = "2000"


def pytest_collection_modifyitems(items):
    """Slow files go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("papers", "tests", "cluster"))


@pytest.fixture(scope="session", autouse=True)
def untuned():
    """Joint fits and summaries run too briefly here to repay their tuning."""
    from jaxmort.engine.penalised import batch
    from jaxmort.engine.summary import summarise
    from jaxmort.runtime.options import Tuning

    def begin(*arguments, tuning, begin=summarise.begin, **others):
        return begin(*arguments, tuning=Tuning.NONE if tuning is Tuning.LIGHT else tuning, **others)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "TUNING", Tuning.NONE)
        patch.setattr(summarise, "begin", begin)
        yield


@pytest.fixture
def as_user(tmp_path):
    """The environment for a process that compiles as a user's would, with an empty cache."""
    plain = {k: v for k, v in _USERS_ENVIRONMENT.items() if not k.startswith(("JAX_", "XLA_"))}
    return plain | {"XDG_CACHE_HOME": str(tmp_path / "cache")}


@pytest.fixture
def call_as_user(as_user, tmp_path):
    """Calls a function in such a process, for a job so large that it repays tuned programs."""
    code = "import pandas as pd, sys; pd.to_pickle(pd.read_pickle(sys.argv[1])(), sys.argv[1])"

    def call(function, *arguments, **options):
        pd.to_pickle(partial(function, *arguments, **options), path := tmp_path / "call.pickle")
        subprocess.run([sys.executable, "-c", code, path], env=as_user, check=True)
        return pd.read_pickle(path)

    return call


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout. CI must have it; elsewhere it is optional."""
    if not SHARED.is_dir():
        if os.environ.get("CI"):
            pytest.fail("CI needs the real data in ../shared")
        pytest.skip("needs the real data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def hmd(shared):
    """The Human Mortality Database as one tidy frame. Tests must not change it."""
    import jaxmort as jm

    return jm.read(shared / "data" / "hmd")


class Ran(NamedTuple):
    printed: str  # with single spaces
    variables: dict
    folder: Path

    def drew(self, name):
        return (self.folder / name).read_bytes().startswith(b"\x89PNG")


@pytest.fixture(scope="session")
def run_example(tmp_path_factory):
    """Runs a script of examples/ with some arguments, in an empty folder."""

    def run(name, *arguments):
        folder, printed = tmp_path_factory.mktemp(name), io.StringIO()
        with pytest.MonkeyPatch.context() as patch, chdir(folder), redirect_stdout(printed):
            patch.setattr(sys, "argv", [name, *map(str, arguments)])
            variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return Ran(" ".join(printed.getvalue().split()), variables, folder)

    return run


@pytest.fixture(scope="session")
def adults():
    """One Makeham schedule with Poisson deaths, on the usual adult ages."""
    age = np.arange(30, 96)
    exposure = np.round(40_000 * np.exp(-(((age - 30) / 45) ** 3)))
    rate = 8e-4 + 2e-5 * np.exp(0.1 * (age + 0.5))
    deaths = np.random.default_rng(3).poisson(exposure * rate).astype(float)
    return pd.DataFrame({"age": age, "deaths": deaths, "exposure": exposure})


@pytest.fixture(scope="session")
def stack():
    """Join schedules into one frame, with their names as the key `name`."""
    return lambda **frames: pd.concat(
        [frame.assign(name=name) for name, frame in frames.items()], ignore_index=True
    )


@pytest.fixture(autouse=True, scope="module")
def room_for_programs():
    """Linux allows a process 65,530 memory maps, and JAX keeps hundreds for each function that a
    test has compiled for itself."""
    maps = Path("/proc/self/maps")
    if maps.exists() and len(maps.read_text().splitlines()) > 35_000:
        import jax

        jax.clear_caches()
        gc.collect()
