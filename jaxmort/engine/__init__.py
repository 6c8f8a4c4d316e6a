"""Arrays in, arrays out: solvers, starts and batching. Knows no law by name."""
