"""The tolerances that a hierarchy takes. Reading one must not load Numba."""

from numbers import Real
from typing import Any

from symqu.errors import InputError

LOOSER = 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6, 1e-7  # tried after a refusal


def read_tolerance(tol: Any) -> float:
    if isinstance(tol, bool) or not isinstance(tol, Real) or not 0 < float(tol) <= LOOSER[0]:
        raise InputError(f"tol must be a number above 0 and at most {LOOSER[0]}, not {tol!r}.")
    return float(tol)
