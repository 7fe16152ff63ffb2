"""Exact generators."""
