"""Pictures of fits. `curves` and `series` hold their numbers, and need no matplotlib."""
