"""A fitted model in a file: its data as those of any fits, and its parameters in the header."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmort.analysis.surfaces import pooled
from jaxmort.analysis.surfaces.cells import Cells
from jaxmort.analysis.surfaces.fit import Fit, Hold
from jaxmort.analysis.surfaces.models import get_model
from jaxmort.analysis.surfaces.state import Surfaces
from jaxmort.engine.status import Status
from jaxmort.engine.surfaces import Surface
from jaxmort.fitting.archive import Archive, write_archive
from jaxmort.io.paths import PathLike


def has_surfaces(archive: Archive) -> bool:
    return "surfaces" in archive.header


def save_surfaces(path: PathLike, state: Surfaces) -> None:
    names = list(state.schedules.keys)
    record = {
        **{"model": state.model.name, "exposure": state.exposure, "clip": state.clip},
        **{"over": names.index(state.over), "pool": list(map(names.index, state.pool))},
        "fits": list(map(_record, state.fits)),
        "commons": [_record(state.commons[own[0]]) for own in _pools(state, state.fits)],
    }
    write_archive(path, state.schedules.keys, Archive({"surfaces": record}, state.schedules, {}))


def load_surfaces(archive: Archive) -> Surfaces:
    record, names = archive.header["surfaces"], list(archive.schedules.keys)
    state = Surfaces(
        *(get_model(record["model"]), archive.schedules, record["exposure"], names[record["over"]]),
        *(record["clip"], [names[at] for at in record["pool"]]),
    )
    cells: list[Any] = [fit.cells for fit in state.unfitted()]
    fits = list(map(_restored, cells, record["fits"]))
    commons: list[Fit | None] = [None] * len(fits)
    for own, common in zip(_pools(state, fits), record["commons"], strict=True):
        restored = _restored(pooled.added([cells[at] for at in own]), common)
        for at in own:
            commons[at] = restored
    return replace(state, fits=fits, commons=commons)


def _pools(state: Surfaces, fits: Any) -> list[list[int]]:
    return state.pools(fits) if state.model.is_pooled else []


def _record(fit: Fit | None) -> dict[str, Any]:
    assert fit is not None
    return {"status": fit.status.name, "hold": fit.hold.name, "parameters": fit.surface}


def _restored(cells: Cells | None, record: dict[str, Any]) -> Fit:
    surface = record["parameters"] and Surface._make(
        np.array(own, float) for own in record["parameters"]
    )
    return Fit(cells, surface, Status[record["status"]], Hold[record["hold"]])
