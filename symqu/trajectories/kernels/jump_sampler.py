"""The sampler behind "mcwf" and "signed"."""

import numpy as np

from symqu.errors import LimitError
from symqu.numeric.generator import NumericGenerator
from symqu.operators import ComplexArray, RealArray
from symqu.trajectories.kernels import blocks, jumps
from symqu.trajectories.kernels.jump_tree import cut, grow
from symqu.trajectories.kernels.random import Words
from symqu.trajectories.method import Batch, Path

# Deeper than any tree: a double can be halved about 2100 times.
_STACK = 2200


class JumpSampler:
    coupled = False

    def __init__(
        self, generator: NumericGenerator, times: RealArray, tol: float, positive: bool
    ) -> None:
        self._times = np.array(times, float)
        pieces = cut(generator, self._times, tol, positive)
        self._tree = grow(pieces, self._times, tol)
        self._cutoff = max(min(1e-3 * tol, 1e-6), 1e-15)
        self.steps = len(pieces.edges) - 1

    def run(
        self,
        ket: ComplexArray,
        count: int,
        stream: Words,
        observables: ComplexArray | None = None,
        keep: int = 0,
    ) -> Batch:
        keep, times = min(keep, count), self._times
        tally = blocks.new_tally(len(times), len(ket), 1, observables, keep)
        jumped, capacity = np.empty(len(times), np.int64), 1024 * keep
        while True:
            batch = self._walkers(ket, count, stream, capacity)
            if (stuck := jumps.run(self._tree, times, batch, tally, jumped, self._cutoff)) >= 0:
                raise LimitError(
                    f"A trajectory jumps more than {jumps.MAX_JUMPS:.0e} times on its way to "
                    f"t = {times[stuck]:.6g}. Check the units of rates and times, or use solve."
                )
            if batch.logged[0] <= capacity:
                break
            capacity = int(batch.logged[0])  # the same stream repeats the same jumps
        log, paths = batch.log[: batch.logged[0]], []
        for k in range(keep):
            _, when, channel = log[log[:, 0] == k].T
            paths.append(Path(tally.kets[0, k], tally.weights[k], when, channel.astype(np.int64)))
        blocks.check_finite(tally.moments[1], times)
        weights = tally.moments if len(self._tree.gains) else None
        return Batch(blocks.sums(tally, observables), jumped, weights, paths)

    def _walkers(self, ket: ComplexArray, count: int, stream: Words, lines: int) -> jumps.Walkers:
        kets, weights = blocks.start(ket, count, 2)
        return jumps.Walkers(
            kets,
            weights,
            np.zeros(len(weights)),
            np.zeros(count, np.int64),
            np.array(stream, np.uint64),
            np.empty((jumps.TERMS + 1, len(ket)), complex),
            np.empty((2, max(2 * jumps.TERMS, self._tree.rates.shape[1]))),
            np.empty(_STACK, np.int64),
            np.empty((lines, 3)),
            np.zeros(1, np.int64),
        )
