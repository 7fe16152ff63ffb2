"""Results, their statistics, their files and their plots."""

from symqu.results.merging import merge
from symqu.results.result import Result, load
from symqu.results.verification import Report, verify

__all__ = ["Report", "Result", "load", "merge", "verify"]
