"""Schedules that are tied together, as penalised models whose rows are schedules."""
