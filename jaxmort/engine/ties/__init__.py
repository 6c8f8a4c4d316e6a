"""Joint fits of schedules that are tied together: the cases of a `Structure`.

Each schedule's objective is the engine's own. Only the algebra that joins them runs on the host.
"""
