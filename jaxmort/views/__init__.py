"""Figures, the report and printed summaries, made from frames of results."""
