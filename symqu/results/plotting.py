"""Averages with their error bands, over reference curves and sample trajectories."""

from collections.abc import Sequence
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from symqu.results.curves import Curve, Line
from symqu.results.record import Trajectory

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999999", "#F0E442")
_DASHES = ("--", ":", "-.")


def draw(curves: list[Curve], trajectories: Sequence[Trajectory], ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    # Carry on through the palette, so that several results can share the axes.
    drawn = sum(line.get_gid() == "symqu-average" for line in ax.lines)
    for k, curve in enumerate(curves, drawn):
        colour = _COLOURS[k % len(_COLOURS)]
        for path in trajectories:
            ax.plot(path.times, path.expect(curve.operator), color=colour, lw=0.6, alpha=0.35)
        _line(ax, curve.line, colour, lw=1.8, label=curve.name, gid="symqu-average")
        for line, dashes in zip(curve.references.values(), cycle(_DASHES)):
            _line(ax, line, "black", lw=1.0, ls=dashes, zorder=3)
    labelled = ax.get_legend_handles_labels()[1]
    for name, dashes in zip(curves[0].references, cycle(_DASHES)):
        if name not in labelled:
            ax.add_line(Line2D([], [], color="black", lw=1.0, ls=dashes, label=name))
    ax.set_xlabel("t")
    ax.set_ylabel(curves[0].name if len(curves) + drawn == 1 else "expectation value")
    ax.margins(x=0)
    # Above the axes, where it covers no data.
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0.2)
    return ax


def _line(ax: Axes, line: Line, colour: str, **style: object) -> None:
    times = line.record.times
    if line.errors is not None:
        low, high = line.values - 2 * line.errors, line.values + 2 * line.errors
        ax.fill_between(times, low, high, color=colour, alpha=0.25, linewidth=0)
    marker = "o" if len(times) == 1 else ""
    ax.add_line(Line2D(times, line.values, color=colour, marker=marker)).set(**style)
    ax.autoscale_view()
