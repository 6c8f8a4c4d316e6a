import io

import pytest

import jaxmort as jm

DATA = jm.simulate(1, 1)
CALLS = {
    "read": jm.read,
    "load": jm.load,
    "save": lambda path: jm.fit(DATA, "makeham").save(path),
    "report": lambda path: jm.fit(DATA, "makeham").report(path),
    "checkpoint": lambda path: jm.fit(DATA, "makeham", checkpoint=path),
}
NOT_PATHS = [None, 3, "", b"fits.html", "a\0.html", io.BytesIO(), DATA]


@pytest.mark.parametrize("call", CALLS)
def test_what_is_no_path_is_refused(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in NOT_PATHS:
        if call != "checkpoint" or path is not None:
            with pytest.raises(jm.InputError, match="the path of a"):
                CALLS[call](path)
    assert list(tmp_path.iterdir()) == []


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    CALLS["save"]("~/fits.parquet")
    assert (tmp_path / "fits.parquet").is_file()
    assert len(jm.load("~/fits.parquet")) == 2
