"""Input that misses a property by the error of single precision or of an integrator.

Each function returns the nearest matrix that has the property, and warns with the defect. What is
further off, or holds symbols, comes back as it is, for the checks that refuse it.
"""

import numpy as np

from symqu.errors import warn
from symqu.operators.arrays import Array, ComplexArray, dagger, eigh, evaluate, symbols_in
from symqu.operators.scalars import ROUNDING

SINGLE = 4e-6  # relative error that a few products leave in single precision
NOISE = 1e-4  # that an integrator leaves in a state, at the tolerances in common use
NEGLIGIBLE = 1e-10  # a relative defect that changes no result


def nearly_hermitian(array: Array, name: str, tolerance: float = NOISE) -> Array:
    if array.shape[0] != array.shape[1] or symbols_in(array):
        return array
    matrix = evaluate(array)
    defect, size = np.abs(matrix - dagger(matrix)).max(), np.abs(matrix).max()
    if not ROUNDING * size < defect <= tolerance * size:
        return array
    warn(f"{name} differs from its adjoint by {defect:.2g}, and its Hermitian part was taken.")
    return (matrix + dagger(matrix)) / 2


def nearly_positive(array: Array, name: str, tolerance: float = NOISE) -> Array:
    """Of the same trace."""
    array = nearly_hermitian(array, name, tolerance)
    if symbols_in(array):
        return array
    matrix = evaluate(array)
    if np.abs(matrix - dagger(matrix)).max() > ROUNDING * np.abs(matrix).max():
        return array
    spectrum = np.linalg.eigvalsh(matrix)
    if not NEGLIGIBLE * spectrum[-1] < -spectrum[0] <= tolerance * spectrum.sum():
        return array
    warn(
        f"{name} has the negative eigenvalue {spectrum[0]:.2g}. Its negative eigenvalues were set "
        "to zero, and its trace was kept."
    )
    values, vectors = eigh(matrix)
    kept = values.clip(min=0)
    return (vectors * (kept * values.sum() / kept.sum())) @ dagger(vectors)


def nearly_unitary(matrix: ComplexArray, name: str) -> ComplexArray:
    defect = np.abs(dagger(matrix) @ matrix - np.eye(len(matrix))).max()
    if not NEGLIGIBLE < defect <= NOISE:
        return matrix
    warn(f"The overlaps in {name} are off by {defect:.2g}. The nearest orthonormal one was taken.")
    left, _, right = np.linalg.svd(matrix)
    return left @ right
