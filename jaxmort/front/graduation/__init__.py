"""Graduation: crude rates, polynomials, the choice of order, old ages and whole tables."""
