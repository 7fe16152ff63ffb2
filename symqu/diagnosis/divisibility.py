"""What kind of evolution a generator describes: its canonical rates and its divisibility."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, overload

import numpy as np

from symqu.diagnosis.negative_rates import negative_intervals, sample_times, with_dips
from symqu.diagnosis.transition_rates import lowest_transition_rate
from symqu.equations.binding import bind_generators, parameter_values
from symqu.equations.dynamics import Dynamics
from symqu.equations.generator import Generator
from symqu.errors import InputError, LimitError
from symqu.limits import MAX_DIAGNOSED_DIMENSION
from symqu.operators import Array, RealArray
from symqu.operators.conditions import is_negative
from symqu.propagation.generator import NumericGenerator
from symqu.propagation.times import read_times
from symqu.tolerances import RATE_NOISE

Params = Mapping[Any, Any] | None
Intervals = list[tuple[float, float]]


class Diagnosis:
    """A generator in canonical form at `times`, and where on [0, times[-1]] it is divisible.

    `H` is traceless, (times, d, d). `rates` ascend, (times, d² − 1). `jumps` are the traceless,
    orthonormal operators that go with them, (times, d² − 1, d, d).
    """

    def __init__(self, generator: NumericGenerator, times: RealArray) -> None:
        if generator.dim > MAX_DIAGNOSED_DIMENSION:
            raise LimitError(
                f"A generator of dimension {generator.dim} has {generator.dim**2 - 1} canonical "
                f"rates at each time. The limit is dimension {MAX_DIAGNOSED_DIMENSION}."
            )
        self._generator, self.times = generator, times
        edges = generator.panels(float(times[-1]))  # raises at a pole
        self._marks = (edges[:-1] + 0.382 * np.diff(edges))[:: len(edges) // 256 + 1]
        self._K = generator.table(self._marks).K if len(self._marks) else np.zeros(0)
        self.H, self.rates, self.jumps = self._canonical(times)

    @cached_property
    def cp_divisible(self) -> Intervals:
        """The intervals on which no rate is negative. They do not depend on the grid of `times`."""
        return self._intervals(positive_only=False)

    @cached_property
    def p_divisible(self) -> Intervals:
        """The intervals on which no pair of orthogonal states has a negative transition rate."""
        return self._intervals(positive_only=True)

    def plot(self, ax: Any = None) -> Any:
        """The rates that are not zero throughout, against time. Returns the Matplotlib axes."""
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        ax.axhline(0, color="0.6", linewidth=0.6)
        ax.plot(self.times, self._visible_rates(), color="#0072B2")
        ax.set(xlabel="time $t$", ylabel="canonical rates")
        return ax

    def __repr__(self) -> str:
        spans = ", ".join(f"[{a:.6g}, {b:.6g}]" for a, b in self.cp_divisible) or "no interval"
        return (
            f"<Diagnosis up to t = {self.times[-1]:g}: rates from {self.rates.min():.4g} to "
            f"{self.rates.max():.4g}; CP-divisible on {spans}>"
        )

    def _visible_rates(self) -> RealArray:
        """Leaving out as many zeros as every time has keeps the curves whole through a crossing."""
        sizes = np.abs(self.rates)
        count = int((sizes > RATE_NOISE * sizes.max()).sum(axis=1).max())
        largest = np.argsort(-sizes, axis=1)[:, :count]
        return np.sort(np.take_along_axis(self.rates, largest, axis=1), axis=1)

    def _canonical(self, times: RealArray) -> tuple[Array, Array, Array]:
        table = self._generator.table(times).canonical()
        H, rates, jumps = (
            np.broadcast_to(x, (len(times), *x.shape[1:])) for x in (table.H, *table.channels())
        )
        return H, rates, jumps

    def _in_chunks(self, times: RealArray) -> Iterator[tuple[Array, Array, Array]]:
        count = min(len(times) * self._generator.dim**4 // 10**5 + 1, len(times))
        return map(self._canonical, np.array_split(times, count))

    @cached_property
    def _samples(self) -> RealArray:
        return with_dips(
            lambda times: np.concatenate([rates for _, rates, _ in self._in_chunks(times)]),
            sample_times(self._generator, float(self.times[-1])),
        )

    def _require_unchanged(self) -> None:
        """The intervals are found on demand, by when a Python function may give other values."""
        if not np.allclose(self._generator.table(self._marks).K, self._K, 1e-9, 0, equal_nan=True):
            raise InputError(
                "A Python function in the generator has changed since diagnose was called. Call "
                "it again, and read cp_divisible and p_divisible before the function changes."
            )

    def _intervals(self, positive_only: bool) -> Intervals:
        def lowest(times: RealArray) -> tuple[RealArray, RealArray]:
            pieces = []
            for _, rates, jumps in self._in_chunks(times):
                value, size = rates[:, 0].copy(), np.abs(rates).max(axis=1)
                if positive_only and (doubt := is_negative(value, RATE_NOISE, size)).any():
                    value[doubt] = lowest_transition_rate(rates[doubt], jumps[doubt])
                pieces.append((value, size))
            values, sizes = np.concatenate(pieces, axis=1)
            return values, sizes

        if (end := float(self.times[-1])) == 0:
            return []
        self._require_unchanged()
        gaps = negative_intervals(lowest, self._samples, end)
        marks = [0.0, *(mark for gap in gaps for mark in gap), end]
        return [(a, b) for a, b in zip(marks[::2], marks[1::2], strict=True) if b > a]


@overload
def diagnose(equation: Generator, tlist: Any, *, params: Params = None) -> Diagnosis: ...
@overload
def diagnose(equation: Dynamics, tlist: Any, *, params: Params = None) -> dict[str, Diagnosis]: ...
def diagnose(equation: Generator | Dynamics, tlist: Any, *, params: Params = None) -> Any:
    """The Diagnosis of a Generator; for a Dynamics, a dict with one for each term's label."""
    if not isinstance(equation, Generator | Dynamics):
        raise InputError(f"Expected a Generator or a Dynamics, not {type(equation).__name__}.")
    times, values = read_times(tlist), parameter_values(equation, params)
    generators = [equation] if isinstance(equation, Generator) else equation.generators
    bound = bind_generators(generators, values, float(times[-1]))
    found = {G: Diagnosis(numeric, times) for G, numeric in zip(generators, bound, strict=True)}
    if isinstance(equation, Generator):
        return found[equation]
    return {term.label: found[term.generator] for term in equation.terms}
