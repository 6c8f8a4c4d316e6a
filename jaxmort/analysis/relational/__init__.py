"""Mortality relative to a standard population's."""
