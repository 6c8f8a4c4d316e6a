"""Functions from the state of a fit, or from schedules, to frames."""
