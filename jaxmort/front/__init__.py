"""Frames, files and people: the only layer that imports pandas."""
