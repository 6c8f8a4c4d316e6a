import jax
import pytest


@pytest.fixture
def compiled(monkeypatch):
    """The programs that JAX compiles, with none to be had from the disk."""
    names = []

    def note(event, seconds, **details):
        if "backend_compile" in event:
            names.append(details["fun_name"])

    monkeypatch.setenv("JAXMORT_CACHE", "off")
    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)
