"""A master equation integrated over its panels, many steps at a time."""

from functools import cache

import numpy as np

from symqu.errors import LimitError
from symqu.operators import ComplexArray, RealArray, dagger
from symqu.propagation.generator import NumericGenerator
from symqu.propagation.grid import subdivide

_TRICKLE = 1e-6  # small enough to leave the steps to the solution itself
_ENTRIES = 2**13  # steps times the elements of the generator that are tabulated at once


def integrate(
    generator: NumericGenerator,
    start: ComplexArray,
    times: RealArray,
    panels: RealArray,
    phases: RealArray,
    rtol: float,
) -> tuple[ComplexArray, float]:
    """The states at distinct `times`, and their error. No step passes the edge of a panel.

    A second solution is fed a trickle in proportion to the steps, as the first is by their errors.
    It shows how far negative rates magnify them. `phases` are a guess at the steps of each panel.
    """
    from symqu.solvers.runge_kutta import STAGES, advance

    d, (rule, fractions) = generator.dim, _rule()
    trickle = np.exp(1j * np.arange(d * d) ** 2).reshape(d, d)
    trickle = (trickle + dagger(trickle)) / 2 - np.trace(trickle).real * np.eye(d) / d
    feeds = _TRICKLE * np.maximum(phases / np.pi, 2) / np.diff(panels)
    real, imaginary = (start + dagger(start)) / 2, (start - dagger(start)) / 2j
    hermitian = [real, imaginary] if np.abs(imaginary).max() > 1e-15 else [real]
    state = np.array([*hermitian, 0 * real], complex)
    found = np.tile(state.ravel(), (len(times), 1))
    edges = np.union1d(subdivide(panels, phases), times)
    pending, taken, most = [edges], 0, 1 + _ENTRIES // (d * d * (1 + _channels(generator, edges)))
    while pending:
        if len(edges := pending.pop()) > most + 1:
            pending.append(edges[most:])
            edges = edges[: most + 1]
        left, right, widths = edges[:-1], edges[1:], np.diff(edges)
        # Just inside each step, as the generator may jump on its edges. The shortest see one time.
        inset = np.minimum(4 * np.spacing(right), widths / 2)
        stages = (left + widths * fractions[:, None]).clip(left + inset, right - inset)
        table = generator.table(stages.T.ravel())
        H, G, F = (np.array(x, complex, order="C") for x in (table.H, table.weighted(), table.F))
        dense = d > 12 and any(np.count_nonzero(x[0]) > x[0].size / 4 for x in (H, F))
        slots = np.searchsorted(times, right)
        slots[times[slots] != right] = -1
        rates = feeds[np.searchsorted(panels, right) - 1]
        errors = advance(H, G, F, dense, rule, widths, rates, trickle, rtol, state, slots, found)
        done = int(np.append(errors <= 1, False).argmin())
        taken += done
        if done < len(errors):
            if widths[done] <= 2 * np.spacing(right[done]) or np.abs(state).max() > 1e250:
                raise LimitError(f"The solution blows up at t = {left[done]:.6g}.")
            parts = np.where(errors <= 1, 1, np.nan_to_num(1.2 * errors**0.125, nan=2).clip(2, 16))
            pending.append(np.unique(subdivide(edges[done:], parts[done:])))
    found = found.reshape(len(times), -1, d, d)
    states = found[:, 0] + 1j * found[:, 1:-1].sum(axis=1)
    gain = np.abs(found[:, -1]).max() / _TRICKLE
    return states, rtol * (STAGES * taken * np.abs(states).max() + gain)


def _channels(generator: NumericGenerator, edges: RealArray) -> int:
    return int(generator.table(0.618 * edges[-1:]).F.shape[1])


@cache
def _rule() -> tuple[RealArray, RealArray]:
    """The weights that `advance` takes, and where in a step its stages lie."""
    from scipy.integrate import DOP853

    return np.vstack([DOP853.A, DOP853.B, DOP853.E5[:-1], DOP853.E3[:-1]]), DOP853.C
