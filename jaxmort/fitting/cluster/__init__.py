"""Fits that outgrow one process: on Dask workers, with checkpoints, and from streamed files."""
