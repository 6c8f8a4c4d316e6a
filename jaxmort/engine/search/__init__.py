"""Where descents start, and the rounds in which they race."""
