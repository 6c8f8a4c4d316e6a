"""A difference between two populations, split by parameter, age or cause."""
