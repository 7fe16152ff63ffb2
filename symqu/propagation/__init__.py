"""Generators as arrays over time, their time grids and their propagators."""
