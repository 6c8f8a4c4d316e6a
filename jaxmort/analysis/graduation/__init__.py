"""Graduation: crude rates, polynomials, orders, old ages, whole tables and their tests."""
