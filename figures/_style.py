"""The look that all figures share, and the way from data to a file."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from _checks import Checks
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

import symqu as sq

# The palette of Okabe and Ito. Curves in one panel also differ in marker or dash.
BLUE, RED, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK = "#E69F00", "#56B4E9", "#000000"
METHODS = {
    "mcwf": ("MCWF", RED, "o"),
    "qsd": ("QSD", BLUE, "x"),
    "nmqj": ("NMQJ", GREEN, "s"),
    "ro": ("RO", ORANGE, "^"),
    "psi-ro": ("Ψ-RO", PURPLE, "D"),
    "signed": ("signed", SKY, "v"),
    "doubled": ("doubled", BLACK, "+"),
}
TERMS = {"0": (ORANGE, "s"), "x": (RED, "o"), "y": (BLUE, "^"), "z": (GREEN, "D")}
EQUATION: dict[str, Any] = {"color": BLACK, "linewidth": 0.8, "zorder": 3}
JOINT: dict[str, Any] = {"color": "0.72", "linewidth": 3.2, "zorder": 1.5}
BAND: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}
SAMPLE: dict[str, Any] = {"alpha": 0.35, "linewidth": 0.55, "zorder": 1}
SHADE: dict[str, Any] = {"color": "0.93", "linewidth": 0, "zorder": 0}

_RC = {
    "font.family": "STIXGeneral",  # comes with Matplotlib
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.xmargin": 0,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.8,
    "lines.markeredgewidth": 0.9,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
    "savefig.dpi": 200,
}


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as two columns of a journal."""
    figure = Figure(figsize=(7.2, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def titles(axes: Any, texts: list[str]) -> None:
    for letter, ax, text in zip("abcdef", np.ravel(axes), texts, strict=False):
        ax.set_title(f"({letter})  {text}")


def inset(ax: Axes, bounds: tuple[float, float, float, float], ylabel: str) -> Axes:
    small = ax.inset_axes(bounds)
    small.tick_params(labelsize=7, length=2, pad=2)
    small.set_xlabel("$t$", fontsize=8, labelpad=0)
    small.set_ylabel(ylabel, fontsize=8, labelpad=1)
    return small


def points(color: str, marker: str) -> dict[str, Any]:
    return {"color": color, "marker": marker, "markerfacecolor": "none", "linestyle": "none"}


def average(
    ax: Axes, run: sq.Result, operator: Any, color: str, marker: str, every: slice = np.s_[::5]
) -> None:
    """Markers on the mean of the trajectories, in a band of two standard errors each way."""
    mean, error = run.expect(operator), run.stderr(operator)
    ax.fill_between(run.times, mean - 2 * error, mean + 2 * error, color=color, zorder=2, **BAND)
    ax.plot(run.times[every], mean[every], zorder=4, **points(color, marker))


def samples(ax: Axes, run: sq.Result, operator: Any, color: str, **style: Any) -> None:
    for path in run.trajectories:
        ax.plot(path.times, path.expect(operator), color=color, **SAMPLE, **style)


def expect(states: np.ndarray, operator: Any) -> np.ndarray:
    return np.einsum("ij,tji->t", np.array(operator, complex), states).real


def key(label: str, **style: Any) -> Line2D:
    return Line2D([], [], label=label, **style)


def band_key() -> Patch:
    return Patch(label="± 2 standard errors", color="0.3", **BAND)


def method_keys(methods: Any) -> list[Line2D]:
    return [key(METHODS[method][0], **points(*METHODS[method][1:])) for method in methods]


def legend(figure: Figure, keys: list[Any], columns: int) -> None:
    """Beneath the panels, where it covers no data."""
    figure.legend(handles=keys, loc="outside lower center", ncols=columns)


def publish(image: Path, compute: Callable[[Checks], Any], draw: Callable[[Any], Figure]) -> int:
    """Write the image if every verdict on its data is a pass. Returns the exit status."""
    checks = Checks()
    with warnings.catch_warnings():
        warnings.simplefilter("error", sq.SymquWarning)
        # The paper's couplings are strong, and its figures show the equations as they are.
        warnings.filterwarnings("ignore", "The expansion in the coupling is outside its range")
        data = compute(checks)
    verdicts = checks.verdicts()
    for finding, passed in verdicts:
        print("pass  " if passed else "FAILED", finding)
    if not verdicts or not all(passed for _, passed in verdicts):
        print(f"{image.name} was not written.")
        return 1
    with mpl.rc_context():
        mpl.rcdefaults()  # whatever the reader's own matplotlibrc says
        mpl.rcParams.update(_RC)
        draw(data).savefig(image, metadata={"Software": None}, pil_kwargs={"optimize": True})
    return 0
