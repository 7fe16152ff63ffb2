"""Output times and pictures."""

from typing import Any

import numpy as np

from symqu.errors import InputError, LimitError
from symqu.limits import MAX_RESULT_BYTES
from symqu.operators import ComplexArray, RealArray
from symqu.operators.inputs import require_unmasked


def read_numbers(given: Any, name: str) -> ComplexArray:
    """Complex, so that the caller can refuse an imaginary part and not lose it."""
    require_unmasked(given, name)
    try:
        return np.atleast_1d(np.array(given, dtype=complex))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a sequence of numbers, not {given!r}.") from error


def read_times(tlist: Any) -> RealArray:
    """Finite, sorted, non-negative times. A single number is one time."""
    given = read_numbers(tlist, "tlist")
    if given.ndim != 1 or not len(given):
        raise InputError(f"tlist must be a flat, non-empty list, but has shape {given.shape}.")
    if not np.isfinite(given).all() or given.imag.any():
        raise InputError("tlist holds a NaN, infinite or complex time.")
    times = given.real.copy()
    if (backwards := np.diff(times) < 0).any():
        k = int(backwards.argmax())
        raise InputError(
            f"tlist must be sorted in increasing order, but {times[k + 1]:g} follows {times[k]:g}."
        )
    if times[0] < 0:
        raise InputError(
            f"tlist starts at the negative time {times[0]:g}. The state is given at 0."
        )
    return times


def require_room(times: RealArray, dim: int) -> None:
    if (size := 16 * len(times) * dim**2) > MAX_RESULT_BYTES:
        raise LimitError(
            f"{len(times)} states of dimension {dim} need {size / 1e9:.1f} GB, and the limit is "
            f"{MAX_RESULT_BYTES / 1e9:g} GB. Ask for fewer times."
        )


def read_picture(picture: Any) -> str:
    name = str(picture).lower().replace("ö", "o").replace("oe", "o")
    if name not in ("schrodinger", "interaction"):
        raise InputError(f'picture must be "schrodinger" or "interaction", not {picture!r}.')
    return name
