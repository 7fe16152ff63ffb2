"""What the kernels know of an equation and of the rule that unravels it."""

import cmath
import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from symqu.errors import InputError
from symqu.operators import ComplexArray, RealArray
from symqu.progress import pulse

Indices = NDArray[np.int64]
Phi = Callable[[ComplexArray, float], ComplexArray]

# Where jumps land. With J the jump term applied to |ψ⟩⟨ψ|:
CHANNELS = 0  # on L|ψ⟩
SPECTRAL = 1  # on the eigenstates of J
ORTHOGONAL = 2  # on the eigenstates of J projected on the complement of ψ
BASIS = 3  # on the basis states
CUSTOM = 4  # on the eigenstates of J + (|Φ⟩⟨ψ| + |ψ⟩⟨Φ|)/2, with the user's Φ


class Timetable(NamedTuple):
    """The non-zero entries of −i(H − iΓ/2), of each F and of K, on a grid of steps."""

    rule: int
    diagonal: bool  # K is diagonal
    edges: RealArray
    operators: Indices  # rows (0 for the drift or 1 + a for F_a, row, column)
    couplings: Indices  # rows (a, b) of K, whose entries come after those of the operators
    varying: Indices  # which entries depend on time
    values: ComplexArray  # (steps, 3, varying): at the start, middle and end of each step
    positive: NDArray[np.bool_]  # (steps,): no rate of the equation is negative


class Work(NamedTuple):
    """The scratch space of one kernel call."""

    entries: ComplexArray  # of the timetable, at the present time
    unit: ComplexArray  # the present state ψ, normalised
    images: ComplexArray  # the drift and then each F, applied to ψ
    weighted: ComplexArray  # Σ_a K_ab F_a ψ
    phi: ComplexArray  # the user's Φ
    landing: RealArray  # the rate of jumps to each basis state
    matrix: ComplexArray  # the rate operator, or K where jumps go by its channels
    values: RealArray  # the eigenvalues of `matrix`
    zheev: Indices  # addresses of LAPACK's eigensolver and of its arguments, set up for `matrix`
    slopes: ComplexArray  # dψ/dt at the four stages of a step, and a spare row
    totals: RealArray  # the total rate of jumps at each stage
    callback: int  # address of a C function of time that fills `phi` from `unit`


@contextmanager
def workspace(
    entries: ComplexArray, dim: int, channels: int, rule: int, phi: Phi | None
) -> Iterator[Work]:
    """Scratch space through which kernels can call `phi`. What it raises is raised on leaving."""
    unit, out = np.zeros(dim, complex), np.zeros(dim, complex)
    failures: list[BaseException] = []
    callback = None if phi is None else _callback(phi, unit, out, failures)
    side = channels if rule == CHANNELS else dim
    matrix, values = np.zeros((side, side), complex), np.zeros(side)
    solver = get_cython_function_address("scipy.linalg.cython_lapack", "zheev")
    arguments = _zheev_arguments(matrix, values)
    yield Work(
        entries=entries.copy(),
        unit=unit,
        images=np.zeros((channels + 1, dim), complex),
        weighted=np.zeros((channels, dim), complex),
        phi=out,
        landing=np.zeros(dim),
        matrix=matrix,
        values=values,
        zheev=np.array([solver, *(array.ctypes.data for array in arguments)], np.int64),
        slopes=np.zeros((5, dim), complex),
        totals=np.zeros(5),
        callback=0 if callback is None else ctypes.cast(callback, ctypes.c_void_p).value or 0,
    )
    if failures:
        raise failures[0]


def _zheev_arguments(matrix: ComplexArray, values: RealArray) -> list[np.ndarray]:
    """JOBZ, UPLO, N, A, LDA, W, WORK, LWORK, RWORK, INFO. They must outlive the kernel call."""
    n = len(values)
    side, room, info = (np.array([number], np.intc) for number in (n, 33 * n, 0))
    work, reals = np.zeros(33 * n, complex), np.zeros(3 * n)
    return [np.array(b"V"), np.array(b"L"), side, matrix, side, values, work, room, reals, info]


def most_channels(work: Work) -> int:
    """Room for the channels of any rule, and for known states beside a full spectrum."""
    return max(len(work.weighted), 2 * len(work.unit))


def _callback(
    phi: Phi, unit: ComplexArray, out: ComplexArray, failures: list[BaseException]
) -> Any:
    """An exception cannot cross compiled code: keep it, and let a NaN in `out` end the kernel."""

    def call(time: float) -> None:
        if failures:
            return
        try:
            pulse()
            value = phi(unit.copy(), time)
            if type(value) is not np.ndarray or value.shape != out.shape:
                value = _as_vector(value, len(out), time)
            if not cmath.isfinite(sum(value.tolist())):
                raise InputError(
                    f"phi must be finite, but is {value} at ψ = {unit}, t = {time:.6g}."
                )
            out[:] = value
        except BaseException as error:
            failures.append(error)

    return ctypes.CFUNCTYPE(None, ctypes.c_double)(call)


def _as_vector(value: Any, dim: int, time: float) -> ComplexArray:
    try:
        vector = np.asarray(value.full() if hasattr(value, "full") else value, dtype=complex)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape not in ((dim,), (dim, 1)):
        raise InputError(
            f"phi(psi, t) must return the vector |Φ⟩, of {dim} numbers, but at t = {time:.6g} it "
            f"returned {value!r}. If you have an operator C, return C @ psi."
        )
    return vector.ravel()
