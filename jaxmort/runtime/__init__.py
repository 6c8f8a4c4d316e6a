"""Compiling programs, and running them on blocks of rows over cores and devices."""
