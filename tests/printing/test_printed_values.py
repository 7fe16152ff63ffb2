"""What is printed, read back, is what is solved."""

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu import examples
from symqu.facade import inner
from tests.brute import random_state
from tests.printing.models import NAMES, case
from tests.printing.reader import Sheet
from tests.support import act, numbers

TIME = 1.3
PRINTED = {"omega": r"\omega", "Omega": r"\Omega", "mu": r"\mu", "beta": r"\beta"}


def sheet_of(latex, dim, params, **more):
    values = {"t": TIME + 0j, **more}
    for name, value in params.items():
        letter, _, index = name.partition("_")
        values[PRINTED.get(letter, letter) + f"_{{{index}}}" * bool(index)] = value + 0j
    return Sheet(latex, dim, values)


def coherence_rates(sheet, mark):
    """H, K and S by the printed general formulas, from the printed φ."""
    d, h = sheet.dim, 1e-5
    z = np.zeros((d, d), complex)
    for j, k in zip(*np.triu_indices(d, 1), strict=True):
        before, now, after = (
            sheet.given(t=TIME + dt)[rf"\varphi_{{{j}{k}}}{mark}"] for dt in (-h, 0, h)
        )
        z[j, k] = (after - before) / (2 * h * now)
    z += z.conj().T
    S = np.array([[1] * m + [-m] + [0] * (d - m - 1) for m in range(1, d)]) / np.sqrt(
        [[m * (m + 1)] for m in range(1, d)]
    )
    H = np.diag(-z.imag.sum(axis=1) / d)
    return {f"H{mark}": H, "K": S @ z @ S.T, "S": [np.diag(x) for x in S]}


# The reader cannot integrate the tail of a Drude bath. test_operator_form has its formulas.
@pytest.mark.parametrize("name", [x for x in NAMES if x not in ("tunnelling", "emission")])
def test_the_printed_equation_is_the_generator(name):
    dynamics, params, latex = case(name)
    rho = random_state(np.random.default_rng(1), dynamics.dim)
    sheet = sheet_of(latex, dynamics.dim, params, rho=rho)
    for generator in dynamics.generators[:3]:
        label = next(term.label for term in dynamics if term.generator is generator)
        label = label * (len(dynamics.generators) > 1)
        left, mark = (
            (rf"\mathcal{{L}}_{{{label}}}", f"^{{({label})}}") if label else (r"\mathcal{L}", "")
        )
        more = coherence_rates(sheet, mark) if "S_m" in sheet.definitions[left] else {}
        own = {
            key: x for key, x in params.items() if key in map(str, inner(generator).form.symbols)
        }
        expected = act(generator, rho, TIME, own)
        assert np.abs(expected).max() > 1e-3
        assert np.abs(sheet.given(**more)[left] - expected).max() < 1e-7


@pytest.mark.parametrize(
    "name", ["jaynes-cummings", "jaynes-cummings-continuum", "driven_environment"]
)
def test_the_printed_means_and_covariances_are_the_derived_ones(name):
    dynamics, params, latex = case(name)
    sheet = sheet_of(latex, 2, params, **{r"\tau": 0.4 + 0j})
    expansion = dynamics["z"].expansion
    expected = sq.evaluate(expansion.covariances.subs(sq.tau, 0.4), [TIME], params=params)[0]
    for (j, k), value in np.ndenumerate(expected):
        name = "C" + f"_{{{j + 1},{k + 1}}}" * (len(expected) > 1) + "^{(z)}"
        assert (sheet[name] if name in sheet.definitions else 0) == pytest.approx(value, abs=1e-9)
    for j, mean in enumerate(expansion.means, 1):
        letter = f"B_{{{j}}}" if len(expected) > 1 else "B"
        name = rf"\langle {letter}\rangle_{{z}}"
        value = sq.evaluate(mean, [TIME], params=params)[0]
        assert (sheet[name] if name in sheet.definitions else 0) == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize("frame", ["gell-mann", "sic"])
def test_the_printed_decomposition_rebuilds_the_state(frame):
    ket = sp.Matrix([1, 2 * sp.I, 0, 0, 2, 4]) / 5
    model = sq.Model(sp.diag(0, 1, 3), sq.sigma_z, [(sp.diag(1, 0, 0), sq.sigma_x)], ket)
    terms = sq.decompose(model, frame)
    latex, total = sq.latex(terms), 0
    system, environment = Sheet(latex, 3, {}), Sheet(latex, 2, {})
    for term in terms:
        mark = f"_{{{term.label}}}"
        Q = system["Q" + mark]
        parts = [
            sign * system[rf"\mu{mark}^{{{side}}}"] * system[rf"\Sigma{mark}^{{{side}}}"]
            for sign, side in ((1, "+"), (-1, "-"))
            if rf"\mu{mark}^{{{side}}}" in system.definitions
        ]
        assert np.abs(sum(parts) - Q).max() < 1e-6
        total = total + system["w" + mark] * np.kron(Q, environment[r"\rho" + mark])
    assert np.abs(total - numbers(ket * ket.H)).max() < 1e-6


def test_a_reprepared_equation_prints_its_own_initial_operators():
    dynamics = case("jaynes-cummings")[0].reprepare([sq.ketbra(2, 0, 1)])
    sheet = Sheet(dynamics.latex(), 2, {})
    start = sum(sheet[f"w_{{{term.label}}}"] * sheet[f"Q_{{{term.label}}}"] for term in dynamics)
    assert np.allclose(start, np.diag([1, 0]))


def test_the_printed_inhomogeneity_is_the_derived_one():
    example = examples.load("dephasing")
    dynamics = sq.derive(example.model, "fixed-correlations")
    expected = sq.evaluate(dynamics.generators[0].inhomogeneity, [TIME], params=example.params)[0]
    assert np.abs(expected).max() > 0.01
    assert np.allclose(sheet_of(dynamics.latex(), 4, example.params)[r"I^{\chi}"], expected)


def test_names_that_the_equations_use_give_way_to_the_users():
    gamma, Delta, c, f, i = symbols = sp.symbols("gamma Delta c_1 f_1 i", positive=True)
    long = sum(sp.cos((k * c - f) * sq.t) / (k + i) for k in range(1, 9))
    generator = sq.Generator(Delta * sq.sigma_x, [(gamma / (9 + long), sq.sigma_minus)])
    values = dict(zip(symbols, (0.3, 0.7, 1.1, 0.4, 2.0), strict=True))
    printed = dict(zip((r"\gamma", r"\Delta", "c_{1}", "f_{1}", "i"), values.values(), strict=True))
    rho = random_state(np.random.default_rng(2), 2)
    sheet = Sheet(generator.latex(), 2, printed | {"t": TIME, "rho": rho})
    assert not set(printed) & set(sheet.definitions)
    found = sheet[r"\frac{\mathrm{d}\rho}{\mathrm{d}t}"]
    assert np.allclose(found, act(generator, rho, TIME, values))
