"""Integrals over time and frequency, in closed form."""
