"""Schedules tied by `shared`, `pool` or `smooth`."""
