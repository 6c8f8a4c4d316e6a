"""The rows of a tidy frame as arrays of schedules by age intervals."""
