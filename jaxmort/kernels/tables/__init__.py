"""The life table of one schedule, and the quantities that are read from it."""
