"""Φ = ΣΦ_n in powers of the coupling, as numbers, and the generators L_n that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from symqu.derivation.higher_order.collocation import Piecewise, integrate
from symqu.derivation.higher_order.dyson import ket_blocks
from symqu.derivation.higher_order.moments import Moments
from symqu.formulas.interpolation import Interpolant
from symqu.hierarchy import gaussian
from symqu.hierarchy.couplings import Coupling, Memory
from symqu.hierarchy.gaussian import B, Gaussian, as_drive
from symqu.hierarchy.spectra import Spectrum
from symqu.model.environment import Terms
from symqu.model.field import IDENTITY
from symqu.model.hamiltonian import Hamiltonian
from symqu.model.mode import Oscillator, moment
from symqu.operators import Array, ComplexArray, RealArray, arrays, dagger

_STEPS = 1e-3  # the tolerance of the panels, in units of that of the baths


@dataclass(frozen=True)
class Series:
    """Of one state of the environment."""

    parts: list[tuple[complex, Piecewise]]  # in the Schrödinger picture and the eigenbasis of H_S
    energies: RealArray
    vectors: ComplexArray
    error: float  # of an element of Φ

    @cached_property
    def trace(self) -> float:
        """Of the state, which Φ₀ is divided by."""
        return float(sum(c * part(np.zeros(1))[0, 0, 0, 0, 0] for c, part in self.parts).real)

    @cached_property
    def edges(self) -> RealArray:
        return np.unique(np.concatenate([part.edges for _, part in self.parts]))

    def generators(self, times: RealArray) -> ComplexArray:
        """L_n = Φ̇_n − Σ L_m Φ_{n−m} from n = 1, in the interaction picture: (n, times, d², d²)."""
        both = np.sum([c / self.trace * part(times) for c, part in self.parts], axis=0)
        phases = np.exp(1j * np.outer(times, self.energies - self.energies[:, None]))
        maps, L = (both * phases[:, None, None, :, None]).transpose(1, 2, 0, 3, 4)
        for n in range(2, len(L)):
            L[n] -= sum(L[m] @ maps[n - m] for m in range(1, n))
        basis = np.kron(self.vectors.conj(), self.vectors)
        return np.asarray(basis @ L[1:] @ dagger(basis))


class Expander:
    """For a Hamiltonian without symbols, whose modes are free and stand beside no bath operator.

    `tol` is for the fits of the baths, relative to their effect on the system while that is small.
    """

    def __init__(self, hamiltonian: Hamiltonian, order: int, end: float, tol: float) -> None:
        self.hamiltonian, self.order, self._end, self.tol = hamiltonian, order, end, tol
        self._system = arrays.eigh(arrays.evaluate(hamiltonian.H_S))
        levels, self._vectors = arrays.eigh(arrays.evaluate(hamiltonian.environment.hamiltonian))
        self._energies = self._system[0][:, None] + levels
        self._modes = [k for k, f in enumerate(hamiltonian.fields) if isinstance(f, Oscillator)]
        self._baths = [k for k in range(len(hamiltonian.fields)) if k not in self._modes]
        self._terms = {words: arrays.evaluate(M) for M, words in hamiltonian.interaction()}
        self._basis = np.kron(self._system[1], self._vectors)

    def of_states(self, states: Sequence[Terms]) -> list[Series]:
        if not self.hamiltonian.fields:
            return [self._finite(state) for state in states]
        hierarchy, known, found = cache(self.hierarchy), {}, []
        for state in states:
            parts, error = [], 0.0
            for baths, terms in self._by_gaussians(state).items():
                moments, memories, stops = hierarchy(baths)
                start = self._start(moments, terms)
                if not (size := start.flat[np.abs(start).argmax()]):
                    continue
                # States that differ by a factor beside these baths share their work.
                key = baths, (start / size).tobytes() if start.size > 1 else None
                if key not in known:
                    higher = [
                        np.zeros((len(x), *start.shape[1:]), complex) for x in moments.levels[1:]
                    ]
                    known[key] = self._integrated(moments.blocks([start / size, *higher]), stops)
                parts.append((complex(size), known[key]))
                error += np.linalg.norm(start[0], "nuc") * sum(x.fit.error for x in memories)
            found.append(Series(parts, *self._system, error))
        return found

    def of_moments(self, moments: Moments, start: list[ComplexArray]) -> Series:
        """From the environment's moments at each order, beside baths without a mean."""
        size = np.abs(start[0]).max()
        blocks = moments.blocks([self._rotated(x / size) for x in start])
        whole = self._integrated(blocks, np.array([0, self._end]))
        return Series([(size, whole)], *self._system, 0)

    def hierarchy(
        self, baths: tuple[Gaussian, ...], beta: float | None = None
    ) -> tuple[Moments, list[Memory], RealArray]:
        """With the fits of the baths that are coupled, and times that resolve their means."""
        fields, end = self.hamiltonian.fields, self._end
        frequencies = [float(mode.frequency) for mode in self.hamiltonian.modes]
        terms = [
            (self._joint(M), tuple(words[k] for k in self._modes))
            for words, M in self._terms.items()
            if not self.hamiltonian.environment.bath_count(words)
        ]
        bandwidth = np.ptp(self._energies) + 2 * max(np.abs([0, *frequencies])) + 1 / end
        couplings, drives, stops = [], [], [0, end]
        for k, bath in zip(self._baths, baths, strict=True):
            A = self._terms.get(tuple(B if j == k else IDENTITY for j in range(len(fields))))
            up, down = (Spectrum.of(x, max(end, beta or 0)) for x in (bath.emitted, bath.absorbed))
            if A is None or not (coupling := Coupling(A, up, down)).spread:
                continue
            couplings.append(coupling)
            for X, mean in zip((A, dagger(A)), bath.means, strict=True):
                if mean:
                    drive, size = as_drive(mean, end)
                    drives.append((size * self._joint(X), table := Interpolant(drive)))
                    stops += table.prepare(end)
                    bandwidth += size * coupling.spread
        rates = [coupling.response(end) for coupling in couplings]
        bandwidth += 2 * max(rates, default=0)
        memories = [
            coupling.fitted(end, bandwidth, self.tol * min(rate * end, 1), beta, white=False)
            for coupling, rate in zip(couplings, rates, strict=True)
        ]
        coupled = [(self._joint(memory.coupling.A), memory) for memory in memories]
        moments = Moments(self._energies, frequencies, terms, coupled, drives, self.order)
        return moments, memories, np.unique(stops)

    def _finite(self, state: Terms) -> Series:
        V = self._joint(self._terms.get((), 0 * self._basis))
        blocks = ket_blocks(self._energies, V, self._rotated(state[0][0]), self.order)
        return Series([(1, self._integrated(blocks, np.array([0, self._end])))], *self._system, 0)

    def _integrated(self, blocks: Sequence, stops: RealArray) -> Piecewise:
        return integrate(blocks, stops, _STEPS * self.tol)

    def _by_gaussians(self, state: Terms) -> dict[tuple[Gaussian, ...], list]:
        """The finite matrices and the modes' states, beside each state of the baths."""

        @cache
        def beside(pieces: tuple) -> tuple[complex, tuple[Gaussian, ...]]:
            pairs = [
                (self.hamiltonian.fields[k], x) for k, x in zip(self._baths, pieces, strict=True)
            ]
            trace = complex(np.prod([gaussian.trace(*pair) for pair in pairs]))
            return trace, tuple(Gaussian.of(*pair) for pair in pairs if trace)

        groups: dict[tuple[Gaussian, ...], list] = {}
        for matrix, pieces in state:
            trace, baths = beside(tuple(pieces[k] for k in self._baths))
            if trace:
                term = trace * arrays.evaluate(matrix), [pieces[k] for k in self._modes]
                groups.setdefault(baths, []).append(term)
        return groups

    def _start(self, moments: Moments, terms: list) -> ComplexArray:
        number = cache(lambda piece, word: complex(moment(piece, *word)))
        factors = np.ones((len(moments.levels[0]), len(terms)), complex)
        for k in range(len(self._modes)):
            every = [index.words[k] for index in moments.levels[0]]
            words, back = np.unique(every, axis=0, return_inverse=True)
            table = [[number(x[k], tuple(word)) for _, x in terms] for word in words.tolist()]
            factors *= np.array(table)[back.ravel()]
        return self._rotated(np.tensordot(factors, [matrix for matrix, _ in terms], 1))

    def _rotated(self, matrices: Array) -> ComplexArray:
        return dagger(self._vectors) @ arrays.evaluate(matrices) @ self._vectors

    def _joint(self, matrix: ComplexArray) -> ComplexArray:
        return dagger(self._basis) @ matrix @ self._basis
