"""Descents from given starts: Fisher scoring, and optimisers from other libraries."""
