"""Forecasts: from the fitted curves of past years to simulated rates by path, year and age."""
