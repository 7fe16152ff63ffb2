"""Deliberate errors and warnings. A message says what is wrong, with the value, and what to do."""

import sys
import warnings
from pathlib import Path


class SymquError(Exception):
    """Base of every error that symqu raises on purpose."""


class InputError(SymquError, ValueError):
    """An argument, a matrix, a parameter value or a file is not what it has to be."""


class NoClosedFormError(SymquError):
    """A formula was asked for where only numbers can be had."""


class LimitError(SymquError):
    """The work would pass a stated limit on dimension, grid size, memory or accuracy."""


class _TimedError(SymquError):
    def __init__(self, message: str, time: float | None = None) -> None:
        super().__init__(message)
        self.time = time


class SingularGeneratorError(_TimedError):
    """A generator diverges at `time`, as an exact one does where its map is not invertible."""


class MethodError(_TimedError):
    """An unraveling method cannot follow the equation, from `time` on."""


class SymquWarning(UserWarning):
    """A result stands, but the user has to know something about it."""


def warn(message: str) -> None:
    """Issue a SymquWarning that points at the caller's own line, however deep we are."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SymquWarning, stacklevel=level)
