"""Generators of second order in the coupling."""
