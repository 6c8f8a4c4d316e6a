"""One engine for every model larger than a schedule: a deviance, plus quadratic penalties.

docs/architecture.md describes it. Within a group, rows lie on the last axis of every array.
"""
