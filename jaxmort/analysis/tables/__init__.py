"""Life tables as frames: from observed data, and from fits."""
