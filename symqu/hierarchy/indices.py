"""Which auxiliary matrices a hierarchy keeps: for each, how often it holds each exponential."""

import numpy as np
from numpy.typing import NDArray

from symqu.operators import RealArray

Positions = NDArray[np.intp]


class Indices:
    """A set of rows of counts. The first row is all zeros, and stands for the state itself."""

    def __init__(self, counts: NDArray[np.int16]) -> None:
        self.counts = counts
        # A row is known by a random linear hash. Among 10⁶ rows, two collide once in 10⁷ sets.
        draws = np.random.default_rng(0).bytes(8 * counts.shape[1])
        self._steps = np.frombuffer(draws, np.uint64)
        self._keys = self._hashed(counts)
        self._order = np.argsort(self._keys)

    @classmethod
    def root(cls, exponentials: int) -> "Indices":
        return cls(np.zeros((1, exponentials), np.int16))

    def __len__(self) -> int:
        return len(self.counts)

    def find(self, counts: NDArray[np.int16]) -> Positions:
        """The position of each row, or −1."""
        return self._found(self._hashed(counts))

    def above(self, exponential: int) -> Positions:
        """For each row, the position of that with one more of `exponential`, or −1."""
        return self._found(self._keys + self._steps[exponential])

    def outside(self, gains: RealArray) -> RealArray:
        """`gains` (rows, exponentials), with zeros where the row above is kept already."""
        kept = np.array([self.above(m) >= 0 for m in range(gains.shape[1])], bool)
        return np.where(kept.T.reshape(gains.shape), 0, gains)

    def raised(self, chosen: NDArray[np.bool_]) -> NDArray[np.int16]:
        """The rows above, for each true entry of `chosen` (rows, exponentials)."""
        rows, exponentials = chosen.nonzero()
        counts = self.counts[rows]
        counts[np.arange(len(rows)), exponentials] += 1
        return counts

    def including(self, counts: NDArray[np.int16]) -> "Indices":
        """The old rows keep their positions."""
        first = np.sort(np.unique(self._hashed(counts), return_index=True)[1])
        new = counts[first]
        return Indices(np.vstack([self.counts, new[self.find(new) < 0]]))

    def _hashed(self, counts: NDArray[np.int16]) -> NDArray[np.uint64]:
        return counts.astype(np.uint64) @ self._steps

    def _found(self, keys: NDArray[np.uint64]) -> Positions:
        ordered = self._keys[self._order]
        where = np.searchsorted(ordered, keys).clip(max=len(ordered) - 1)
        return np.where(ordered[where] == keys, self._order[where], -1)
