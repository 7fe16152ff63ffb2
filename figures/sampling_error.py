"""The sampling error against the number of trajectories, for every method and both frames."""

import sys
import warnings
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from types import SimpleNamespace

import _style as style
import numpy as np
from _checks import Checks
from matplotlib.figure import Figure

import symqu as sq
from symqu import examples

REPEATS = 12
SIZES = [1000, 10_000]  # each method takes its own multiple, so that the markers stand apart
# (example, frame) → methods. In the SIC frame, dephasing has negative rates that need weights.
CASES = {
    ("jaynes-cummings-continuum", "gell-mann"): list(style.METHODS),
    ("jaynes-cummings-continuum", "sic"): list(style.METHODS),
    ("dephasing", "gell-mann"): list(style.METHODS),
    ("dephasing", "sic"): ["signed", "doubled"],
}
TITLES = {"jaynes-cummings-continuum": "continuum, $d = 2$", "dephasing": "dephasing, $d = 4$"}
FRAMES = {"gell-mann": "Gell-Mann", "sic": "SIC"}


def errors(runs: list[sq.Result], solved: sq.Result) -> tuple[float, float]:
    """The distance from the solution, as measured and as the error bars predict it.

    Both are Frobenius norms, in the root mean square over the times and the runs.
    """
    dim = solved.states.shape[-1]
    elements = np.eye(dim**2).reshape(-1, dim, dim)
    measured = [(np.abs(run.states - solved.states) ** 2).sum(axis=(1, 2)) for run in runs]
    predicted = [sum(run.stderr(element) ** 2 for element in elements) for run in runs]
    return np.sqrt(np.mean(measured)), np.sqrt(np.mean(predicted))


def study(checks: Checks, name: str, frame: str, seeds: Iterator[int]) -> SimpleNamespace:
    """Rows of (method, ntraj, measured error, predicted error), and the cost of the frame."""
    example = examples.load(name)
    dynamics = sq.derive(example.model, getattr(example, "derivation", "apo"), frame=frame)
    problem = {"tlist": example.tlist[::5], "params": example.params}
    solved, rows = sq.solve(dynamics, **problem), []
    for method in CASES[name, frame]:
        for size in SIZES:
            ntraj = round(size * 10 ** (list(style.METHODS).index(method) / len(style.METHODS)))
            runs = [
                sq.unravel(
                    dynamics, **problem, method=method, ntraj=ntraj, seed=seed, progress=False
                )
                for seed in islice(seeds, REPEATS)
            ]
            checks.agree(f"{name}, {frame}, {method}, {ntraj}", sq.merge(*runs), solved)
            rows.append((method, ntraj, *errors(runs, solved)))
    measured, predicted = np.array([row[2:] for row in rows]).T
    ratio = np.sqrt(np.mean((measured / predicted) ** 2))
    checks.within(f"{name}, {frame}, measured over predicted error", ratio, 0.8, 1.25)
    return SimpleNamespace(rows=rows, cost=float(dynamics.decomposition.cost))


def compute(checks: Checks) -> dict[tuple[str, str], SimpleNamespace]:
    # Only the distance between trajectories and their own equation is measured here.
    warnings.filterwarnings("ignore", "A term of the decomposition mixes", sq.SymquWarning)
    seeds = count(1)
    return {(name, frame): study(checks, name, frame, seeds) for name, frame in CASES}


def draw(data: dict[tuple[str, str], SimpleNamespace]) -> Figure:
    figure, axes = style.panels(2, 2, 5.2, sharex=True, sharey=True)
    style.titles(
        axes,
        [f"{TITLES[n]}; {FRAMES[f]} frame, $C = {x.cost:.3g}$" for (n, f), x in data.items()],
    )
    for ax, found in zip(axes.flat, data.values(), strict=True):
        for method, (_, color, marker) in style.METHODS.items():
            if rows := [row[1:] for row in found.rows if row[0] == method]:
                ntraj, measured, predicted = np.transpose(rows)
                ax.loglog(ntraj, predicted, color=color, linewidth=0.7)
                ax.loglog(ntraj, measured, markersize=5, **style.points(color, marker))
        ax.grid(color="0.9", linewidth=0.5)
        ax.margins(x=0.05)
        ax.set(xlabel="trajectories", ylabel=r"sampling error of $\rho_S$")
        ax.label_outer()
    keys = [*style.method_keys(style.METHODS), style.key("reported error", **style.EQUATION)]
    style.legend(figure, keys, 8)
    return figure


if __name__ == "__main__":
    sys.exit(style.publish(Path(__file__).with_suffix(".png"), compute, draw))
