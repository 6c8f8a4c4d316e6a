"""Quantities of fitted life tables: their intervals, derivatives and decompositions."""
