"""What a user has to know about an average, found anew whenever its numbers change."""

from dataclasses import replace

import numpy as np

from symqu.errors import warn
from symqu.results import positivity, statistics
from symqu.results.record import Record


def assessed(record: Record, *, quiet: bool = False) -> Record:
    """The record with its findings. The grave ones are also raised as warnings."""
    grave = [_degenerate_weights(record), positivity.departure(record)]
    for message in () if quiet else filter(None, grave):
        warn(message)
    return replace(record, findings=tuple(filter(None, [*grave, _no_jumps(record)])))


def _degenerate_weights(record: Record) -> str | None:
    found = []
    heavy = statistics.heavy_tailed(record)
    for _, stratum in record.used():
        if stratum.weights is not None:
            effective = stratum.count**2 / np.maximum(stratum.weights[1], stratum.count)
            lost = heavy | (effective < min(100, stratum.count / 100))
            if lost.any():
                found.append((record.times[lost][0], effective.min(), stratum.count))
    if not found:
        return None
    time, effective, count = min(found)
    return (
        f"The weights have degenerated from t = {time:.6g}: at worst, {count} trajectories are "
        f"worth {effective:.2g} unweighted ones, and the standard errors are themselves "
        'unreliable. Shorten tlist, raise ntraj, or try method="auto", which avoids weights where '
        "it can."
    )


def _no_jumps(record: Record) -> str | None:
    noisy = [stratum for _, stratum in record.used() if not stratum.exact]
    jumped = [stratum.jumped for stratum in noisy if stratum.jumped is not None]
    if not noisy or len(jumped) < len(noisy):
        return None
    quiet = record.times[~np.logical_or.accumulate(np.any(jumped, axis=0))]
    if not len(quiet) or quiet[-1] == 0:
        return None
    unseen = max(3 * abs(c) / stratum.count for c, stratum in record.used() if not stratum.exact)
    return (
        f"No trajectory has jumped up to t = {quiet[-1]:.6g}, so the standard errors are zero "
        f"until then. Jumps too rare to be seen could still shift an element by about {unseen:.1g}."
    )
