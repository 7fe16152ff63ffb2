"""Batches that are thrown away, and what they tell of a sampler."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from symqu.operators import ComplexArray
from symqu.progress import pulse
from symqu.unravelings.method import Batch, Sampler

TRIAL = 256
_SIDE_BY_SIDE = 8  # trajectories that the kernels move at the cost of one


def random_words(name: str) -> NDArray[np.uint64]:
    """Four words for a random generator. Different names give unrelated streams."""
    return np.frombuffer(hashlib.sha256(name.encode()).digest(), "<u8").astype(np.uint64)


def try_out(
    sampler: Sampler, ket: ComplexArray, count: int, keep: int = 0, stream: str = "trial"
) -> Batch:
    """A batch that is thrown away. It ignores the seed, so all runs of a problem decide alike."""
    pulse()
    nothing = np.zeros((1, 1, len(ket), len(ket)), complex)
    return sampler.run(ket, count, random_words(stream), nothing, keep)


def job_size(sampler: Sampler, ket: ComplexArray, wanted: int, seconds: float, trial: int) -> int:
    """The trajectories wanted, or as many as take about so many seconds. No clock has a say.

    A bound on the jumps can be far too high, as for a fast decay. So where the bound would cut
    the job short, the jumps of up to `trial` trajectories are counted instead.
    """
    effort, count = sampler.effort(ket), 1
    while wanted * effort > seconds and (found := try_out(sampler, ket, count).effort) is not None:
        if 8 * count > trial or 8 * count * found > seconds:
            effort = found
            break
        count *= 8
    if wanted * effort <= seconds:
        return wanted
    # A power of two fills the blocks, and the rounding of another processor hardly changes it.
    return min(max(2 ** int(np.log2(max(seconds / effort, 1))), _SIDE_BY_SIDE), wanted)


def moments(sampler: Sampler, ket: ComplexArray, times: int) -> tuple[float, float]:
    """E tr σ² of a trajectory's state σ, and tr ρ², averaged over time.

    Their difference is the variance of one trajectory, summed over the elements of the state.
    """
    size = min(max(2**21 // (times * len(ket)), 4), TRIAL)  # so that the paths take little memory
    size = job_size(sampler, ket, size, 1.0, 8)
    squares, overlaps = [], []
    for k in range(TRIAL // size):
        paths = try_out(sampler, ket, size, keep=size, stream=f"trial/{k}").paths
        weights, kets = np.array([p.weights for p in paths]), np.array([p.kets for p in paths])
        bras = np.array([p.bras for p in paths])
        squares.append(np.mean(weights**2 * (1 + (np.vecdot(bras, kets) ** 2).real) / 2))
        pairs = np.vecdot(bras[1:], kets[:-1]) * np.vecdot(bras[:-1], kets[1:])
        overlaps.append(np.mean(weights[1:] * weights[:-1] * pairs.real))
    return float(np.mean(squares)), float(np.clip(np.mean(overlaps), 0, 1))
