"""Settings, running a fit here or on a cluster, the state of a fit, and its storage."""
