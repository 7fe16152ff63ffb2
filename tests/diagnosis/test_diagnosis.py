import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import symqu as sq
from symqu import examples
from tests import brute
from tests.support import PAULI, act, numbers

t = sq.t


def pauli(*rates):
    return sq.Generator(jumps=list(zip(rates, PAULI, strict=True)))


def test_the_canonical_form_is_the_same_generator():
    rng = np.random.default_rng(0)
    jumps = [(rate, brute.random_matrix(rng, 3)) for rate in (1, -0.5, 2)]
    generator, X = sq.Generator(brute.random_hermitian(rng, 3), jumps), brute.random_matrix(rng, 3)
    assert_allclose(act(generator, X, 1), numbers(generator(X)), atol=1e-12)
    operators = sq.diagnose(generator, [1]).jumps[0]
    assert_allclose(np.einsum("aij,bij->ab", operators, operators.conj()), np.eye(8), atol=1e-12)
    assert_allclose(np.einsum("aii->a", operators), 0, atol=1e-12)


def test_intervals_do_not_depend_on_the_output_times():
    found = sq.diagnose(sq.Generator(jumps=[(sp.sin(t), sq.sigma_minus)]), [10])
    for intervals in (found.cp_divisible, found.p_divisible):
        assert_allclose(intervals, [(0, np.pi), (2 * np.pi, 3 * np.pi)], atol=1e-6)


def test_the_eternally_non_markovian_qubit_is_p_but_never_cp_divisible():
    found = sq.diagnose(pauli(0.5, 0.5, -sp.tanh(t) / 2), [0, 1, 5])
    assert (found.cp_divisible, found.p_divisible) == ([], [(0, 5)])
    assert_allclose(found.rates[1], [-np.tanh(1), 1, 1])


def test_p_divisibility_ends_where_the_known_conditions_say():
    found = sq.diagnose(pauli(1, 3, 1 - t), [4])
    assert_allclose([*found.cp_divisible, *found.p_divisible], [(0, 1), (0, 2)], atol=1e-5)
    # Phase covariant: √(γ₊γ₋) + 2γ_z ≥ 0.
    jumps = [(4, sq.sigma_minus), (1, sq.sigma_plus), (-t, sq.sigma_z)]
    assert_allclose(sq.diagnose(sq.Generator(jumps=jumps), [3]).p_divisible, [(0, 1)], atol=1e-5)
    # Between all levels at rate 1, which dephasing at a negative rate γ outweighs from 2|γ|·½ = 1.
    hops = [(1, sq.ketbra(3, i, j)) for i in range(3) for j in range(3)]
    qutrit = sq.Generator(jumps=[*hops, (-t, sp.diag(1, -1, 0))])
    assert_allclose(sq.diagnose(qutrit, [2]).p_divisible, [(0, 1)], atol=1e-5)


def test_a_rate_that_grows_negative_from_zero_counts_from_the_start():
    example = examples.load("two-qubits")
    found = sq.diagnose(sq.derive(example.model), [3], params=example.params)
    assert found["x"].cp_divisible == []
    assert found["z"].cp_divisible == [(0, 3)]


def test_the_plot_shows_the_rates_that_do_not_vanish():
    times = np.linspace(0, 5, 20)
    found = sq.diagnose(sq.Generator(jumps=[(sp.cos(t), sq.sigma_minus)]), times)
    _, line = found.plot(Figure().subplots()).lines
    assert_allclose(line.get_ydata(), np.cos(times))


def test_a_pole_is_reported():
    with pytest.raises(sq.SingularGeneratorError, match=r"At t = 1\.5708"):
        sq.diagnose(pauli(0, 0, sp.tan(t)), [2])
