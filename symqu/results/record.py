"""The plain data behind a Result.

A result is Σ_s c_s · (mean of stratum s). A stratum holds the trajectories that start from one ket
under one generator. Branches and repreparations are other coefficients on the same strata.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from symqu.operators import ComplexArray, RealArray, to_array

IntArray = NDArray[np.int64]


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """One sample trajectory. Its state at times[i] is weights[i]·|kets[i]⟩⟨bras[i]|."""

    branch: str
    times: RealArray
    kets: ComplexArray
    bras: ComplexArray  # equal to the kets, except for "doubled"
    weights: RealArray
    jump_times: RealArray
    jump_channels: IntArray  # j ≥ 0 for a jump, −1 − j for a reverse jump on channel j

    def expect(self, operator: object) -> np.ndarray:
        """⟨operator⟩ along the trajectory, without its weight. Real for a Hermitian operator."""
        matrix = to_array(operator, "The operator", dim=self.kets.shape[1])
        forward = np.einsum("ti,ij,tj->t", self.bras.conj(), matrix, self.kets)
        backward = np.einsum("ti,ij,tj->t", self.kets.conj(), matrix, self.bras)
        values = (forward + backward) / 2
        return values.real if is_hermitian(matrix) else values

    def __repr__(self) -> str:
        return f"<Trajectory of branch {self.branch!r}, {len(self.jump_times)} jumps>"


@dataclass(frozen=True)
class Choice:
    """How the branches of one generator were unravelled."""

    method: str
    reason: str
    steps: int  # size of the time grid


@dataclass(frozen=True, eq=False)
class Stratum:
    counts: IntArray  # trajectories in each of the independent batches
    sums: ComplexArray  # (batches, times, d, d), or (batches, times, observables)
    bias: float  # bound on the numerical error of an element of the mean
    exact: bool = False  # nothing is random, so there is one batch of one
    group: int = 0  # which generator
    ket: ComplexArray | None = None
    jumped: IntArray | None = None  # trajectories that have jumped by each time
    weights: RealArray | None = None  # Σ|w| and Σw², (2, times)
    first_reverse_jump: float | None = None
    distinct_states: int | None = None
    paths: tuple[Trajectory, ...] = ()

    @property
    def count(self) -> int:
        return int(self.counts.sum())


@dataclass(frozen=True, eq=False)
class Repreparation:
    """Φ_g[X] = Σ tr[duals[s] X] · (mean of s), over the strata s of generator g."""

    operators: ComplexArray  # the share of the initial state of each generator, (groups, d, d)
    duals: ComplexArray  # (strata, d, d)


@dataclass(frozen=True, eq=False)
class Record:
    times: RealArray
    dim: int
    strata: tuple[Stratum, ...]
    coefficients: RealArray
    method: str
    params: dict[str, complex]
    picture: str
    fingerprint: str = ""
    notes: tuple[str, ...] = ()
    seeds: tuple[int, ...] = ()
    partial: bool = False
    trace_norm: float = 1.0  # of the initial operator: the scale of every error
    observables: ComplexArray | None = None  # (e, d, d), where the sums are expectation values
    choices: dict[str, Choice] = field(default_factory=dict)  # one per generator, in order
    branches: dict[str, RealArray] = field(default_factory=dict)  # their coefficients
    repreparation: Repreparation | None = None

    def used(self) -> list[tuple[float, Stratum]]:
        """The strata that enter this result, each with its coefficient."""
        return [
            (float(self.coefficients[s]), self.strata[s]) for s in self.coefficients.nonzero()[0]
        ]


def is_hermitian(matrix: ComplexArray) -> bool:
    return bool(np.abs(matrix - matrix.conj().T).max() <= 1e-13 * np.abs(matrix).max())


def trace_norm(operator: ComplexArray) -> float:
    return float(np.abs(np.linalg.eigvalsh(operator)).sum())
