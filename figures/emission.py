"""Absorption and emission lines of a molecule, and the emission without initial correlations."""

import sys
from pathlib import Path
from types import SimpleNamespace

import _style as style
import numpy as np
from _checks import Checks
from matplotlib.figure import Figure

import symqu as sq
from symqu.examples import emission as example

GAP, ENERGY = example.params["E"], example.params["lambda"]
FREQUENCIES = GAP - ENERGY + np.linspace(-10, 10, 401)
DIPOLES = sq.sigma_plus, sq.sigma_minus


def compute(checks: Checks) -> SimpleNamespace:
    absorbed, emitted = example.lines(FREQUENCIES)
    settled = example.molecule(example.excited)
    apart = sq.derive(settled.uncorrelated("thermal"), "exact")
    sudden = sq.spectrum(apart, *DIPOLES, FREQUENCIES, params=example.params)
    exact = sq.spectrum(settled, *DIPOLES, FREQUENCIES, params=example.params, tol=1e-3)
    peaks = FREQUENCIES[[absorbed.argmax(), emitted.argmax(), sudden.argmax()]]
    checks.within("distance from the hierarchy", np.abs(emitted - exact).max(), 0, 2e-3)
    checks.within("distance from the mirror image", np.abs(emitted - absorbed[::-1]).max(), 0, 1e-5)
    checks.within("Stokes shift over 2λ", (peaks[0] - peaks[1]) / (2 * ENERGY), 0.85, 1)
    checks.within("the same without correlations", (peaks[0] - peaks[2]) / (2 * ENERGY), -0.1, 0.1)
    return SimpleNamespace(
        absorbed=absorbed, emitted=emitted, sudden=sudden, exact=exact, peaks=peaks
    )


def draw(data: SimpleNamespace) -> Figure:
    figure, ax = style.panels(1, 1, 3.2)
    x, top = FREQUENCIES - GAP, data.emitted.max()
    ax.plot(x, data.absorbed, color=style.BLUE, label="absorption")
    ax.plot(x, data.emitted, color=style.RED, linestyle="--", label="emission")
    ax.plot(x, data.exact, label="emission, by the hierarchy", **style.JOINT)
    look = style.points(style.RED, "o")
    ax.plot(x[::8], data.sudden[::8], label="emission without correlations", **look)
    ends = [(peak - GAP, 1.06 * top) for peak in data.peaks[:2]]
    ax.annotate("", *ends, arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0})
    ax.text(-ENERGY, 1.09 * top, "Stokes shift", horizontalalignment="center")
    ax.set(xlabel=r"frequency $\omega - E$", ylabel="spectrum", ylim=(0, 1.2 * top))
    style.legend(figure, list(ax.get_lines()), 4)
    return figure


if __name__ == "__main__":
    sys.exit(style.publish(Path(__file__).with_suffix(".png"), compute, draw))
