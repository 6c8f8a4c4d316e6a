"""`jaxmort.load`."""

from typing import Any

from jaxmort.analysis.surfaces.storage import has_surfaces, load_surfaces
from jaxmort.api.fits import Fits
from jaxmort.api.surface import surface_fits
from jaxmort.errors import InputError
from jaxmort.fitting import storage
from jaxmort.fitting.archive import read_archive
from jaxmort.io.paths import PathLike
from jaxmort.kernels.law import Law
from jaxmort.kernels.losses import LossLike


def load(path: PathLike, law: str | Law | None = None, *, loss: LossLike | None = None) -> Any:
    """Open the `Fits` or the `SurfaceFits` that `save` wrote. A file holds no code, so hand in
    again any `law` or `loss` of your own."""
    archive = read_archive(path)
    if not has_surfaces(archive):
        return Fits(storage.load(path, archive, law, loss))
    if law is not None or loss is not None:
        raise InputError(f"{path} holds a model of `fit_surface`: leave `law` and `loss` out.")
    return surface_fits(load_surfaces(archive))
