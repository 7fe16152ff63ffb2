"""Results, their statistics, their files and their plots."""

from symqu.results.merging import merge
from symqu.results.result import Result, load, trace_distance
from symqu.results.verification import Report, verify

__all__ = ["Report", "Result", "load", "merge", "trace_distance", "verify"]
