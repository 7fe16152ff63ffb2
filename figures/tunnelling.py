"""The spin-boson model with tunnelling, from its Gibbs state and from a product state."""

import sys
from pathlib import Path
from types import SimpleNamespace

import _style as style
import numpy as np
from _checks import Checks, beyond_its_order
from matplotlib.figure import Figure

import symqu as sq
from symqu import examples

example = examples.load("tunnelling")
TLIST, PARAMS = example.tlist, example.params
LOOKS = {
    "projected from the Gibbs state": (style.RED, "o"),
    "beside a thermal bath": (style.BLUE, "s"),
}


def compute(checks: Checks) -> list[SimpleNamespace]:
    bath, data = example.bath, []
    state = sq.tensor(sq.ket(2, 0), bath.thermal(beta=example.beta))
    product = sq.Model(example.model.H_S, bath, [(sq.sigma_z, bath.b + bath.b.dag())], state)
    for seed, (name, model) in enumerate(zip(LOOKS, [example.model, product], strict=True), 1):
        exact = sq.solve_exact(model, TLIST, params=PARAMS)
        run = sq.unravel(sq.derive(model, "exact"), TLIST, params=PARAMS, ntraj=100_000, seed=seed)
        checks.agree(f"{name}, {run.method} against the hierarchy", run, exact)
        with beyond_its_order():
            second = sq.solve(sq.derive(model), TLIST, params=PARAMS)
        data.append(SimpleNamespace(exact=exact, run=run, second=second))
    return data


def draw(data: list[SimpleNamespace]) -> Figure:
    figure, axes = style.panels(1, 2, 3.0)
    style.titles(axes, [r"$\langle\sigma_x\rangle$", r"$\langle\sigma_z\rangle$"])
    for ax, operator in zip(axes, [sq.sigma_x, sq.sigma_z], strict=True):
        for offset, curves, (color, marker) in zip([1, 3], data, LOOKS.values(), strict=True):
            style.average(ax, curves.run, operator, color, marker, np.s_[offset::4])
            ax.plot(TLIST, curves.exact.expect(operator), **style.JOINT)
            ax.plot(TLIST, curves.second.expect(operator), "--", color=color, linewidth=0.8)
        ax.set_xlabel("time $t$")
    keys = [
        *(style.key(name, **style.points(*look)) for name, look in LOOKS.items()),
        style.key("exact", **style.JOINT),
        style.key("second order", linestyle="--", **style.EQUATION),
    ]
    style.legend(figure, keys, 4)
    return figure


if __name__ == "__main__":
    sys.exit(style.publish(Path(__file__).with_suffix(".png"), compute, draw))
