"""The sampler behind "mcwf" and "signed"."""

import numpy as np
from numpy.typing import NDArray

from symqu.compiled.random import Words
from symqu.errors import LimitError
from symqu.limits import MAX_JUMPS
from symqu.operators import ComplexArray, RealArray
from symqu.progress import patiently
from symqu.propagation.generator import NumericGenerator
from symqu.propagation.propagators import size
from symqu.unravelings import blocks
from symqu.unravelings.method import Batch, Path
from symqu.unravelings.pieces import cut
from symqu.unravelings.waiting_times import batch, qubit_batch
from symqu.unravelings.waiting_times.kets import padded
from symqu.unravelings.waiting_times.trajectory import TERMS, WORK, Scratch
from symqu.unravelings.waiting_times.tree import grow

# Deeper than any tree: a double can be halved about 2100 times.
_STACK = 2200


class JumpSampler:
    def __init__(
        self, generator: NumericGenerator, times: RealArray, tol: float, positive: bool
    ) -> None:
        times = np.array(times, float)
        pieces = cut(generator, times, tol, positive)
        self._tree = grow(pieces, times, tol)
        self.steps = len(pieces.edges) - 1
        d, L = generator.dim, pieces.jumps
        rates = (np.abs(pieces.rates) * size(L) * size(L.swapaxes(2, 3))).sum(axis=1)
        self._most_jumps = float((rates * np.diff(pieces.edges)).sum())
        self._striding = 1e-9 * len(times) * d * d / 2
        self._jumping = 1e-9 * (400 + 60 * d + (12 + L.shape[1]) * d * d / 2)

    def effort(self, ket: ComplexArray) -> float:
        return self._striding + self._jumping * self._most_jumps

    def run(
        self,
        ket: ComplexArray,
        count: int,
        stream: Words,
        observables: ComplexArray | None = None,
        keep: int = 0,
    ) -> Batch:
        keep, times = min(keep, count), self._tree.times
        needed = None if len(ket) == 2 else observables
        readout = blocks.new_readout(len(times), len(ket), 1, needed, keep)
        made, jumped, log, logged = self._sample(ket, count, stream, readout, 1024 * keep)
        if logged > len(log):  # the same stream repeats the same jumps
            made, jumped, log, logged = self._sample(ket, count, stream, readout, logged)
        paths = _paths(readout, log[:logged]) if keep else []
        weights = readout.moments if len(self._tree.gains) else None
        if weights is not None:
            blocks.check_finite(weights[1], times)
        effort = self._striding + self._jumping * made / max(count, 1)
        return Batch(blocks.sums(readout, observables), jumped, weights, paths, effort=effort)

    def _sample(
        self, ket: ComplexArray, count: int, stream: Words, readout: blocks.Readout, lines: int
    ) -> tuple[int, NDArray[np.int64], RealArray, int]:
        """Fill `readout`. Returns the jumps, how many have jumped, the log and its full length."""
        tree, places = self._tree, blocks.whole_blocks(count)
        work = 2 * WORK * padded(len(ket))
        memory = blocks.aligned(work + (4 * len(ket) + 2) * places)
        scratch = Scratch(
            memory[:work].view(complex),
            np.empty(max(2 * TERMS, tree.rates.shape[1])),
            np.empty(_STACK, np.int64),
            np.array(stream, np.uint64),
            np.empty((lines, 3)),
            np.zeros(1, np.int64),
        )
        marks = np.zeros(2 * places + len(tree.times), np.int64)
        # With the general kernel, a whole run of a driven qubit takes 1.7 times as long.
        run = qubit_batch.run if len(ket) == 2 else batch.run
        arguments = tree, np.array(ket, complex), count, memory[work:], marks, scratch, readout
        stuck = patiently(count * self.effort(ket), run, *arguments)
        if stuck >= 0:
            raise LimitError(
                f"A trajectory jumps more than {MAX_JUMPS:.0e} times on its way to "
                f"t = {tree.times[stuck]:.6g}. Check the units of rates and times, or use solve."
            )
        made = int(marks[:places].sum())
        return made, marks[2 * places :].copy(), scratch.log, int(scratch.logged[0])


def _paths(readout: blocks.Readout, log: RealArray) -> list[Path]:
    log = log[np.argsort(log[:, 0], kind="stable")]
    logs = np.split(log, np.searchsorted(log[:, 0], np.arange(1, len(readout.weights))))
    return [
        Path(kets, weights, own[:, 1].copy(), own[:, 2].astype(np.int64))
        for kets, weights, own in zip(readout.kets[0], readout.weights, logs, strict=True)
    ]
