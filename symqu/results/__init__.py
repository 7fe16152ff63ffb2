"""Results, their statistics, their files and their plots."""

from symqu.results.result import Result

__all__ = ["Result"]
