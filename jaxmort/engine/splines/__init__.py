"""Splines on the penalised engine: alone, pooled, or as surfaces over age and year."""
