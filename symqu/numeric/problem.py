"""A set of master equations with numbers in place of its symbols, ready to be solved."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from symqu.numeric.generator import NumericGenerator
from symqu.operators import ComplexArray, RealArray


@dataclass(frozen=True)
class NumericTerm:
    label: str  # "0", "x", "y", "z" for the qubit frame, else the term's index
    weight: float
    operator: ComplexArray  # Hermitian, of any trace and any sign
    generator: NumericGenerator  # terms with equal generators share one object


@dataclass(frozen=True)
class Problem:
    """ρ(t) = U(t) Σ weight · Φ_t[operator] U(t)†, with every Φ starting at t = 0."""

    terms: tuple[NumericTerm, ...]
    times: RealArray  # finite, sorted, non-negative; need not start at 0
    rotations: ComplexArray | None  # U at each time, (times, d, d); None where it is 1
    picture: str  # "schrodinger" or "interaction"
    params: dict[str, complex]  # real values are floats
    # The frame's elements, (d², d, d). Raises InputError if the equation cannot be reprepared.
    frame: Callable[[], ComplexArray]

    @property
    def dim(self) -> int:
        return len(self.terms[0].operator)

    def fingerprint(self) -> str:
        """Equal for equal problems, in any process: what merging and resuming compare."""
        digest = hashlib.sha256(self.picture.encode())
        end = float(self.times[-1])
        arrays = [self.times, np.eye(1) if self.rotations is None else self.rotations]
        for term in self.terms:
            edges = term.generator.panels(end)
            inside = (edges[:-1] + 0.382 * np.diff(edges))[:: len(edges) // 64 + 1]
            table = term.generator.table(np.append(inside, 0.618 * end))
            arrays += [term.weight * term.operator, table.H, table.K, table.F]
        for array in arrays:
            # Rounded, since the last bits of a sine differ between machines.
            size = float(np.abs(array).max(initial=0)) or 1.0
            digest.update(f"{size:.9e}".encode())
            digest.update((np.round(np.asarray(array, complex) / size, 9) + (0.0 + 0.0j)).tobytes())
        return digest.hexdigest()[:32]
