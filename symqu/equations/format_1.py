"""The fingerprint of result format 1. FROZEN: files of release 0.1.0 hold nothing else to merge by.

It rounds a few samples, so two problems can share one. Only `merge` may rely on it, with its other
evidence; see `Problem.identity` for what identifies a problem.
"""

import hashlib
from collections.abc import Iterable
from functools import cache

import numpy as np

from symqu.operators import ComplexArray, RealArray
from symqu.propagation.generator import NumericGenerator


def fingerprint(
    terms: Iterable[tuple[ComplexArray, NumericGenerator]],
    times: RealArray,
    rotations: ComplexArray | None,
    picture: str,
) -> str:
    end = float(times[-1])

    @cache
    def samples(generator: NumericGenerator) -> bytes:
        edges = generator.panels(end)
        inside = (edges[:-1] + 0.382 * np.diff(edges))[:: len(edges) // 64 + 1]
        table = generator.table(np.append(inside, 0.618 * end))
        return _rounded(table.H) + _rounded(table.K) + _rounded(table.F)

    digest = hashlib.sha256(picture.encode() + _rounded(times))
    digest.update(_rounded(np.eye(1) if rotations is None else rotations))
    for start, generator in terms:
        digest.update(_rounded(start))
        digest.update(samples(generator))
    return digest.hexdigest()[:32]


def _rounded(array: np.ndarray) -> bytes:
    size = float(np.abs(array).max(initial=0)) or 1.0
    values = np.round(np.asarray(array, complex) / size, 9) + (0.0 + 0.0j)
    return f"{size:.9e}".encode() + values.tobytes()
