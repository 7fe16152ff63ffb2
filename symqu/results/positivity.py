"""When a solution leaves the state space."""

import numpy as np

from symqu.operators import ComplexArray, RealArray
from symqu.results import statistics
from symqu.results.record import Record


def first_unphysical(
    times: RealArray, states: ComplexArray, accuracy: float | RealArray
) -> tuple[float, float] | None:
    """The first time with an eigenvalue more negative than errors explain, and that eigenvalue.

    `accuracy` bounds the error of an element. Meaningful only if the initial operator is positive.
    """
    values = np.linalg.eigvalsh(states)
    slack = states.shape[-1] * (accuracy + 1e-14 * np.abs(values).max(axis=1))
    return _first(times, values[:, 0], slack)


def first_unphysical_average(record: Record) -> tuple[float, float] | None:
    """The same for an average of trajectories, with a false alarm once in a thousand runs."""
    if record.observables is not None:
        return None
    if all(c > 0 and stratum.weights is None for c, stratum in record.used()):
        return None  # a mixture of pure states
    states, accuracy = statistics.average(record), statistics.accuracy(record)
    if first_unphysical(record.times, states, accuracy) is None:
        return None
    values, vectors = np.linalg.eigh(states)
    lowest = vectors[:, :, 0]
    projector = lowest.conj()[:, :, None] * lowest[:, None, :]
    along = statistics.estimate(
        record, lambda sums: np.einsum("btij,tij->bt", sums, projector).real[..., None]
    )
    # The lowest eigenvector was picked by the noise too, which lowers its eigenvalue.
    noise = np.sqrt(2 * statistics.estimate(record, statistics.elements).variance.sum(axis=1))
    slack = along.margin(1e-3 / len(states), 1.0)[:, 0] + noise + record.dim * accuracy
    slack[statistics.heavy_tailed(record)] = np.inf
    return _first(record.times, values[:, 0], slack)


def unphysical_note(record: Record) -> str | None:
    found = first_unphysical_average(record)
    if found is None:
        return None
    return (
        f"The average leaves the state space at t = {found[0]:.6g}, where it has the eigenvalue "
        f"{found[1]:.3g}, more than its errors explain. The master equation is unphysical from "
        "there on: shorten tlist, or weaken the coupling if the equation is of second order."
    )


def positive_until(record: Record) -> float:
    """The first reverse jump, or the last output time before weights appear, whichever is first."""
    ends = [float(record.times[-1])]
    for _, stratum in record.used():
        if stratum.first_reverse_jump is not None:
            ends.append(stratum.first_reverse_jump)
        if stratum.weights is not None:
            weighted = np.flatnonzero(np.abs(stratum.weights[1] / stratum.count - 1) > 1e-9)
            if len(weighted):
                ends.append(float(record.times[weighted[0] - 1]) if weighted[0] else 0.0)
    return min(ends)


def _first(times: RealArray, lowest: RealArray, slack: RealArray) -> tuple[float, float] | None:
    outside = np.flatnonzero(lowest < -slack)
    return (float(times[outside[0]]), float(lowest[outside[0]])) if len(outside) else None
