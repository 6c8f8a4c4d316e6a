"""Reading and writing files."""

from .reading import read

__all__ = ["read"]
