"""Joint fits of schedules that are tied together: by a constraint, or by a penalty.

Each schedule's objective is the engine's own. Only the algebra that joins them runs on the host.
"""
