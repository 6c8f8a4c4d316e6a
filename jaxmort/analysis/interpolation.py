"""Linear interpolation of whole rows."""

import numpy as np


def between(wanted: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows for the `wanted` places, on straight lines between those of the `known` ones.
    Beyond those they are level."""
    place = np.interp(wanted, known, np.arange(len(known)))
    below, share = np.floor(place).astype(int), (place % 1)[:, None]
    return (1 - share) * values[below] + share * values[np.ceil(place).astype(int)]
