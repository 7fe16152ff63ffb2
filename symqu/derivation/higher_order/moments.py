"""The orders of a map for modes and baths, from a hierarchy of their moments.

A mode's moments are tr[b†ᵖ b^q ρ], and a bath's are the auxiliary matrices of its exponentials.
The coupling links each to a few others, so finitely many reach the system within a given order,
and no cutoff is needed.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from symqu.derivation.higher_order.collocation import BLOCK
from symqu.derivation.higher_order.moving import acting
from symqu.errors import LimitError
from symqu.formulas.interpolation import Columns
from symqu.hierarchy.couplings import Memory
from symqu.limits import MAX_GENERATOR_BYTES, MAX_MOMENTS
from symqu.model.algebra import normal_order
from symqu.model.field import IDENTITY, Word
from symqu.operators import ComplexArray, RealArray


class Index(NamedTuple):
    words: tuple[Word, ...]  # one for each mode
    quanta: tuple[int, ...]  # the exponentials that it holds, in rising order


class Product(NamedTuple):
    """Multiplication by one of the matrices, and by one of the drives or by none (−1)."""

    matrix: int
    left: bool
    drive: int = -1


class Moments:
    """Which moments each order needs, and how they follow from those of the order before.

    All matrices are in the eigenbasis of H_S and H_E, and `energies` has their two indices. Each
    may be a Moving.
    """

    def __init__(
        self,
        energies: RealArray,
        frequencies: Sequence[float],
        terms: Sequence[tuple[Any, tuple[Word, ...]]],
        baths: Sequence[tuple[Any, Any, Memory]],
        drives: Sequence[tuple[Any, Columns]],
        order: int,
    ) -> None:
        self.shape, self.drives = energies.shape, [drive for _, drive in drives]
        self._words = [words for _, words in terms]
        self.matrices = [M for M, _ in [*terms, *drives]]
        self._exponentials: list[tuple[complex, int, int, complex, complex]] = []
        for bath in baths:
            self._add_bath(*bath)
        self.levels = [[root := Index((IDENTITY,) * len(frequencies), ())]]
        self.links: list[dict[Product, Any]] = []
        for n in range(order, 0, -1):
            self._descend(root, n - 1)
        gaps = (energies.reshape(-1, 1) - energies.ravel()).reshape(1, -1)
        self.diagonals = [
            (np.array([[self._rate(x, frequencies)] for x in level]) - 1j * gaps).reshape(-1, 1)
            for level in self.levels
        ]

    def blocks(self, start: list[ComplexArray]) -> list["Inputs"]:
        """From the environment's moments at each order, (moments, levels, levels)."""
        size, inputs = sum(map(len, self.diagonals)), self.shape[0] ** 2
        if (memory := size * (1600.0 + 32 * inputs)) > MAX_GENERATOR_BYTES:
            raise LimitError(
                f"Beside its modes and baths this model has {prod(self.shape)} levels, so that the "
                f"higher orders take {memory / 1e9:.2g} GB, and the limit is "
                f"{MAX_GENERATOR_BYTES / 1e9:g} GB. Use fewer levels."
            )
        count = min(size * inputs // BLOCK + 1, inputs)
        return [Inputs(self, start, some) for some in np.array_split(np.arange(inputs), count)]

    def _add_bath(self, A: Any, adjoint: Any, memory: Memory) -> None:
        """In the order of `Memory.exponentials`."""
        a, b, fit = len(self.matrices), len(self.matrices) + 1, memory.fit
        self.matrices += [A, adjoint]
        for rate, left, right in zip(fit.rates, fit.left, fit.right, strict=True):
            self._exponentials.append((rate, a, b, left, right))
            if not memory.coupling.hermitian:
                self._exponentials.append((np.conj(rate), b, a, np.conj(right), np.conj(left)))

    def _rate(self, index: Index, frequencies: Sequence[float]) -> complex:
        turning = sum((p - q) * w for (p, q), w in zip(index.words, frequencies, strict=True))
        return 1j * turning - sum(self._exponentials[k][0] for k in index.quanta)

    def _descend(self, root: Index, depth: int) -> None:
        """Add the order below. Up to order n a bath has at most n quanta."""
        places, entries = {root: 0}, defaultdict(list)
        for row, index in enumerate(self.levels[0]):
            for action, source, value in self._sources(index, depth):
                if value and len(source.quanta) <= depth:
                    entries[action].append((value, row, places.setdefault(source, len(places))))
            if len(places) > MAX_MOMENTS:
                raise LimitError(
                    f"The higher orders need over {MAX_MOMENTS} moments of the modes and baths. "
                    "Use fewer of them, or a Bath in place of many modes."
                )
        links, shape = {}, (len(self.levels[0]), len(places))
        for action, found in entries.items():
            values, rows, columns = zip(*found, strict=True)
            links[action] = sparse.csr_array((values, (rows, columns)), shape)
        self.levels.insert(0, list(places))
        self.links.insert(0, links)

    def _sources(self, index: Index, depth: int) -> Iterator[tuple[Product, Index, complex]]:
        words, quanta = index
        for left, unit in ((True, -1j), (False, 1j)):
            for k, own in enumerate(self._words):
                for count, ordered in _ordered(words, own) if left else _ordered(own, words):
                    yield Product(k, left), Index(ordered, quanta), unit * count
            for k in range(len(self.drives)):
                yield Product(len(self._words) + k, left, k), index, unit
            for k, (_, up, *_) in enumerate(self._exponentials if len(quanta) < depth else ()):
                yield Product(up, left), Index(words, tuple(sorted((*quanta, k)))), unit
            for place, k in enumerate(quanta):
                _, _, down, before, after = self._exponentials[k]
                fewer = Index(words, quanta[:place] + quanta[place + 1 :])
                yield Product(down, left), fewer, unit * (before if left else after)


def _ordered(left: tuple[Word, ...], right: tuple[Word, ...]) -> Iterator[tuple[int, tuple]]:
    for choice in product(*map(_normal_order, left, right)):
        yield prod(count for count, _ in choice), tuple(word for _, word in choice)


_normal_order = cache(normal_order)


class Inputs:
    """The moments that follow from some of the matrices |a⟩⟨b| of the system."""

    def __init__(self, moments: Moments, start: list[ComplexArray], columns: np.ndarray) -> None:
        self._moments, self._columns, d = moments, columns, moments.shape[0]
        units = np.eye(d * d)[columns].reshape(-1, d, d)
        self.diagonals = moments.diagonals
        self.start = [
            np.einsum("cba,kef->kaebfc", units, x).reshape(-1, len(columns)) + 0j for x in start
        ]
        each = 200 + len(moments.matrices) * prod(moments.shape)
        self.work = float(each * sum(x.size for x in self.start))

    def coupled(self, n: int, y: ComplexArray, times: RealArray) -> ComplexArray:
        moments, size = self._moments, prod(self._moments.shape)
        before, after = len(moments.levels[n - 1]), len(moments.levels[n])
        total = np.zeros((after * size**2, *y.shape[1:]), complex)
        for action, links in moments.links[n - 1].items():
            M = moments.matrices[action.matrix]
            x = y if before <= after else links @ y.reshape(before, -1)
            rest = y[0].size * (size if action.left else 1)
            x = acting(M, x.reshape(-1, size, rest), times, not action.left)
            x = (links @ x.reshape(before, -1) if before <= after else x).reshape(total.shape)
            total += x if action.drive < 0 else x * moments.drives[action.drive](times)[:, 0]
        return total

    def read(self, y: list[ComplexArray], sources: list[ComplexArray]) -> ComplexArray:
        (d, size), count = self._moments.shape, y[0].shape[-1]
        roots = np.array([[x[: (d * size) ** 2] for x in parts] for parts in (y, sources)])
        traced = np.einsum(
            "sniejeck->ksnjic", roots.reshape(2, len(y), d, size, d, size, -1, count)
        )
        maps = np.zeros((count, 2, len(y), d * d, d * d), complex)
        maps[..., self._columns] = traced.reshape(count, 2, len(y), d * d, -1)
        return maps
