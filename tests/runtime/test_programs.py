"""What is compiled, what is kept, and that nothing kept is ever taken for something else."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import jaxmort as jm
from jaxmort.runtime import program, store


def shifted(shift):
    return jm.Law(
        lambda x, a: a * jnp.exp(0.1 * (x - shift)),
        start={"a": 0.01},
        log_scale=["a"],
        bounds={"a": (0, None)},
    )


def test_other_ages_data_errors_and_arguments_compile_nothing(adults, compiled):
    jm.fit(adults, "makeham").estimate(["e65", "annuity(65, 0.03)"])
    compiled.clear()
    others = jm.simulate(regions=7, years=3)
    for options in (
        {"ages": (40, 89)},
        {"ages": (25, 104), "errors": "scaled"},
        {"errors": "sandwich"},
    ):
        found = jm.fit(others, "makeham", **options).estimate(["e80", "annuity(70, 0.05)"])
        assert found["se"].notna().all()
    assert compiled == []


def test_a_law_made_again_or_a_new_standard_compiles_nothing(adults, compiled):
    jm.fit(adults, shifted(61.5))
    assert compiled
    jm.fit(adults, jm.relational(adults, "proportional_hazards"))
    compiled.clear()
    jm.fit(adults, shifted(61.5))
    halved = jm.relational(adults.assign(deaths=adults["deaths"] / 2), "proportional_hazards")
    assert jm.fit(adults, halved).table["hazard_ratio"][0] == approx(2)
    assert compiled == []


def test_functions_of_one_name_are_told_apart(adults):
    for shift in (60.0, 70.0, np.array(65.0)):
        closed = (
            adults["deaths"].sum()
            / (adults["exposure"] * np.exp(0.1 * (adults["age"] + 0.5 - shift))).sum()
        )
        assert jm.fit(adults, shifted(shift)).table["a"][0] == approx(closed)


def test_programs_in_memory_are_bounded_and_come_back(monkeypatch):
    monkeypatch.setattr(program, "_executables", program._Recent(3))
    power = program.Program(lambda exponent, x: x**exponent)
    for exponent in [*range(6), 0, 1]:
        assert float(power(exponent, np.float32(2))) == 2**exponent
    assert len(program._executables) == 3


SCRIPT = """
import jax, jaxmort as jm
before, seen = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: seen.append(event))
value = float(jm.life_expectancy([0.1, 0.2], [84, 85]))
assert dict(jax.config.values) == before
print(round(value, 5), sum("backend_compile" in event for event in seen) > 0)
"""


def test_the_folder_saves_compiling_and_survives_damage_and_crowds(as_user, tmp_path):
    def run(count=1, **changes):
        command = [sys.executable, "-c", SCRIPT]
        runs = [
            subprocess.Popen(command, env=as_user | changes, stdout=subprocess.PIPE, text=True)
            for _ in range(count)
        ]
        values, flags = zip(*(each.communicate()[0].split() for each in runs), strict=True)
        assert set(values) == {"5.47619"}  # 1/1.05 + (0.95/1.05)/0.2
        return "True" in flags

    assert run(4)
    assert not run()
    assert run(JAXMORT_CACHE="off")
    for entry in (tmp_path / "cache" / "jaxmort").iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    assert run()
    # What JAX's own cache hands back must not reach the folder, for it would not run again.
    jaxs_own = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for home in ("one", "two", "two"):
        run(XDG_CACHE_HOME=str(tmp_path / home), **jaxs_own)


def test_a_folder_that_others_can_write_or_nobody_can_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert store.find_folder()[0].stat().st_mode & 0o777 == 0o700
    os.chmod(tmp_path / "jaxmort", 0o777)
    with pytest.warns(jm.MortalityWarning, match="chmod 700"):
        assert store.find_folder()[0] is None
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert store.find_folder()[0] is None


def test_the_folder_keeps_to_its_cap_and_to_its_processor(tmp_path, monkeypatch):
    made, device = jax.jit(jnp.sin).lower(1.0).compile(), jax.devices()[0]
    store.save(tmp_path, "first", made)
    ((_, size, path),) = store.entries(tmp_path)
    os.utime(path, (0, 0))
    monkeypatch.setenv("JAXMORT_CACHE_MB", str(2.5 * size / 1e6))
    for key in ("second", "third"):
        store.save(tmp_path, key, made)
    assert [store.load(tmp_path, key, device) is None for key in ("first", "third")] == [
        True,
        False,
    ]
    monkeypatch.setattr(store, "_processor", lambda: "another")
    monkeypatch.setattr(store, "_installation", store._installation.__wrapped__)
    assert store.load(tmp_path, "third", device) is None


def test_a_long_wait_is_announced_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(program, "_PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    program.Program(lambda _, x: jnp.cos(x), lambda _: "a cosine")(None, np.float32(1))
    assert "compiling a cosine" in capsys.readouterr().err
