"""The interface between the driver and an unraveling method."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from symqu.operators import ComplexArray, RealArray
from symqu.propagation.generator import NumericGenerator


@dataclass(frozen=True)
class Settings:
    """What the user may say about how a method runs."""

    tol: float = 1e-4  # target for the time-step bias of an element of a unit-trace state
    C: Callable[[RealArray], ComplexArray] | None = None  # "ro": times (n,) ↦ C(t), (n, d, d)
    phi: Callable[[ComplexArray, float], ComplexArray] | None = None  # "psi-ro": (ψ, t) ↦ |Φ⟩
    basis: ComplexArray | None = None  # "psi-ro": columns are the states that jumps land on


@dataclass(frozen=True)
class Obstacle:
    """Why a method cannot be used on a generator, and from when."""

    time: float
    reason: str  # a clause such as "a rate is negative (-0.02)"


@dataclass(frozen=True)
class Path:
    """One sample trajectory. Its state at times[i] is weights[i]·|kets[i]⟩⟨bras[i]|."""

    kets: ComplexArray  # (times, d), normalised
    weights: RealArray  # (times,)
    jump_times: RealArray
    jump_channels: NDArray[np.int64]  # j ≥ 0 for a jump, −1 − j for a reverse jump on channel j
    bras: ComplexArray | None = None  # only where they differ from the kets


@dataclass(frozen=True)
class Batch:
    """Sums over the trajectories of one batch, which all start from one ket."""

    sums: ComplexArray  # Σ states (times, d, d), Hermitian; or Σ expectation values (times, e)
    # How many trajectories have left the no-jump path by each time; None for diffusion.
    jumped: NDArray[np.int64] | None = None
    # Σ|w| and Σw² at each time, shape (2, times); None where all weights are 1.
    weights: RealArray | None = None
    paths: list[Path] = field(default_factory=list)
    first_reverse_jump: float | None = None  # when the unraveling stopped being positive
    distinct_states: int | None = None  # the largest effective ensemble
    effort: float | None = None  # `Sampler.effort` for the jumps made, where that is only a bound


class Sampler(Protocol):
    """One generator tabulated for one method. Picklable, thread-safe, never changed by `run`."""

    steps: int  # size of the time grid

    def effort(self, ket: ComplexArray) -> float:
        """Roughly the seconds that one more trajectory takes at most, from counts and no clock."""
        ...

    def run(
        self,
        ket: ComplexArray,
        count: int,
        stream: NDArray[np.uint64],
        observables: ComplexArray | None = None,
        keep: int = 0,
    ) -> Batch:
        """Run `count` trajectories from the normalised `ket` at t = 0.

        `stream` is four random words and the only source of randomness: equal arguments give equal
        bits. `observables` has shape (times or 1, e, d, d). `keep` trajectories are returned as
        paths, which changes no sum. Raises MethodError if the method fails on the way.
        """
        ...


class Method(Protocol):
    """An unraveling method: a module of `methods/` with these three names."""

    NAME: str

    def obstacle(
        self, generator: NumericGenerator, times: RealArray, settings: Settings
    ) -> Obstacle | None:
        """What is known, without sampling, to rule the method out on [0, times[-1]]."""
        ...

    def prepare(self, generator: NumericGenerator, times: RealArray, settings: Settings) -> Sampler:
        """Tabulate once for all trajectories. `times` is sorted, non-negative, and may repeat."""
        ...
