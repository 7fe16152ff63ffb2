"""Which runs count as runs of one problem, for merging and for resuming."""

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu import t
from symqu.equations.binding import bind
from symqu.operators import traceless_basis
from tests.results import problems
from tests.results.equations import LOWER, X, Y, Z, assert_same_bits, correlated, decay, driven
from tests.results.problems import BELL, TIMES


def run(dynamics, seed=1, **options):
    return sq.unravel(dynamics, TIMES, **{"ntraj": 20, "seed": seed} | options)


def distance(a, b):
    return bind(a, TIMES).identity.distance(bind(b, TIMES).identity)


def drive(shape):
    return sq.Dynamics([(1, [1, 0], sq.Generator(shape * sq.sigma_x, [(0.1, LOWER)]))])


def window(start, end, shape=lambda time: 1.0):
    return sq.function(lambda s: shape(s) * (start < s < end), breakpoints=[start, end])


PULSES = {
    "length": lambda x: problems.pulse(x)[0],
    "start": lambda x: decay(sp.Heaviside(t - x) * sp.Heaviside(x + 0.2 - t)),
    "unit": lambda x: decay(sp.Piecewise((1, t / x < 1), (0, True))),
    "drive": lambda x: drive(sp.Piecewise((1, abs(t - 1.2) < x / 2), (0, True))),
    "function": lambda x: decay(window(1, 1 + x / 1e4)),
    "carrier": lambda x: drive(window(1, 1.001, lambda s: np.cos(x * 1e4 * (s - 1)))),
}


@pytest.mark.parametrize("name", PULSES)
def test_another_pulse_is_another_problem(name, tmp_path):
    build, path = PULSES[name], tmp_path / "run.npz"
    first = run(build(0.3), checkpoint=path)
    assert_same_bits(run(build(0.3), checkpoint=path), first)
    assert sq.merge(first, run(build(0.3), 2)).ntraj == 40
    for other in (1, 0.31):
        with pytest.raises(sq.InputError, match="another run: it differs in its equations"):
            run(build(other), checkpoint=path)
        with pytest.raises(sq.InputError, match="different equations"):
            sq.merge(first, run(build(other), 2))


def test_one_problem_may_be_given_in_any_type_and_differ_in_its_last_bits():
    def build(H, L, rate):
        return sq.Dynamics([(1, [1, 0], sq.Generator(H, [(rate, L)]))])

    exact = build(sq.sigma_x / 3, sq.sigma_minus, sp.Piecewise((sp.pi, t < 1), (t / 7, True)))
    rate = sp.Piecewise((np.pi, sp.Gt(1, t)), (t * (1 / 7), True))
    rounded = build(X / 3 + 1e-16 * Y, LOWER * (1 + 2e-16), rate)
    assert distance(exact, rounded) < 1e-14
    assert sq.merge(run(exact), run(rounded, 2)).ntraj == 40
    assert sq.merge(run(decay()), run(decay(1 + 1e-10), 2)).ntraj == 40


def test_a_function_is_known_by_its_values_on_any_panels():
    def rate(time):
        return np.exp(-time) * (time < 2)

    same = sq.function(lambda s: (s < 2) / np.exp(s), "other", breakpoints=[0.77, 2])
    assert distance(decay(rate), decay(same)) < 1e-14
    assert distance(decay(rate), decay(lambda s: rate(s) * (1 + 1e-6))) == np.inf


@pytest.mark.parametrize("d", [2, 3, 4])
def test_no_part_of_a_generator_hides_from_its_profile(d):
    def profile(**parts):
        dynamics = sq.Dynamics([(1, np.eye(d), sq.Generator(**parts))])
        return np.abs(bind(dynamics, [1]).identity.profiles[0].series[0, 0])

    one = sq.function(lambda time: 1.0)
    for F in traceless_basis(d):
        assert profile(H=one * sp.Matrix(F)) > 1e-2
        assert profile(jumps=[(one, F)]) > 1e-2


def test_a_function_that_has_changed_is_another_problem():
    values = [1.0]
    dynamics = decay(lambda time: values[0])
    first, values[0] = run(dynamics), 1.01
    with pytest.raises(sq.InputError, match="different equations"):
        sq.merge(first, run(dynamics, 2))


def test_a_formula_written_in_another_way_merges_with_a_warning():
    a, b = run(decay(sp.sin(t) ** 2)), run(decay(1 - sp.cos(t) ** 2), 2)
    with pytest.warns(sq.SymquWarning, match="defines its problem in another way"):
        assert sq.merge(a, b).ntraj == 40


def test_every_argument_of_a_derivation_counts_but_not_how_it_is_computed():
    def model(beta=1, prepare=None, state=None):
        state = sq.gibbs(beta, prepare) if state is None else state
        return sq.Model(Z / 2, Z / 3, [(Z / 10, X)], state)

    def derive(model, method="apo", **options):
        return sq.derive(model, method, closed_form=False, **options)

    base = derive(model())
    assert distance(base, sq.derive(model())) == 0
    assert distance(derive(model(prepare=[X])), derive(model().reprepare([X]))) == 0
    others = [
        *(base, base.reprepare([X]), base.reprepare([Y]), derive(model().reprepare([X]))),
        *(derive(model(1.001)), derive(model(state=BELL)), derive(model(), "exact")),
        derive(model(), frame="sic"),
        *(sq.Dynamics([(1, [1, 0], generator)]) for generator in base.generators[:2]),
    ]
    identities = [bind(dynamics, TIMES).identity for dynamics in others]
    for k, a in enumerate(identities):
        assert all(a.distance(b) > 1e-4 for b in identities[:k])


def test_the_values_that_went_into_a_gibbs_state_count():
    T = sp.Symbol("T", positive=True)

    def given(value):
        return sq.Model(Z, Z, [(Z / 8, Z)], sq.gibbs(1 / T, params={T: value}))

    def substituted(value):
        return sq.Model(Z, Z, [(Z / 8, Z)], sq.gibbs(1 / T)).subs({T: value})

    for build in (given, substituted):
        a, b, c = (sq.derive(build(value), closed_form=False) for value in (2, 2, 3))
        assert distance(a, b) == 0
        assert distance(a, c) > 0.1


@pytest.mark.parametrize(
    ("method", "name", "make"),
    [
        (
            "ro",
            "C",
            lambda x: sp.Piecewise((0.1, (t > 0.5) & (t < 0.5 + x)), (0, True)) * sp.eye(2),
        ),
        ("ro", "C", lambda x: lambda time: 0.1 * (0.5 < time < 0.5 + x) * np.eye(2)),
        ("psi-ro", "phi", lambda x: lambda psi, time: 0.1 * (0.5 < time < 0.5 + x) * psi),
        ("mcwf", "e_ops", lambda x: [1e20 * Z, x * X]),
    ],
)
def test_a_checkpoint_knows_the_other_arguments(method, name, make, tmp_path):
    options = {"method": method, "ntraj": 4, "checkpoint": tmp_path / "run.npz"}
    run(driven(), **options, **{name: make(0.1)})
    assert run(driven(), **options, **{name: make(0.1 + 1e-16)}).ntraj == 4
    with pytest.raises(sq.InputError, match=f"another run.*{name}"):
        run(driven(), **options, **{name: make(0.2)})


def nearly_mixed(direction):
    """Rounding decides its eigenkets."""
    state = np.eye(2) / 2 + 1e-14 * direction
    return sq.Dynamics([(1, state, sq.Generator(X, [(1, LOWER)]))], H_S=Z)


@pytest.mark.parametrize("repreparable", [False, True])
def test_a_checkpoint_goes_on_with_its_own_kets(repreparable, tmp_path):
    options = {"ntraj": 700, "repreparable": repreparable}
    whole = run(nearly_mixed(X), **options)
    assert not np.allclose(whole.states, run(nearly_mixed(Z), **options).states, atol=1e-6)
    assert run(nearly_mixed(X), checkpoint=tmp_path / "run", timeout=1e-9, **options).partial
    resumed = run(nearly_mixed(Z), checkpoint=tmp_path / "run", **options)
    np.testing.assert_allclose(resumed.states, whole.states, atol=1e-12)


def test_runs_from_different_kets_merge(tmp_path):
    a, b, c = (
        run(nearly_mixed(direction), seed, ntraj=10_000 * seed, repreparable=True)
        for seed, direction in enumerate([X + Y, Z, X + Y], 1)
    )
    sq.merge(a, b).save(tmp_path / "run.npz")
    both = sq.load(tmp_path / "run.npz")
    assert both.ntraj == 30_000
    np.testing.assert_allclose(both.states, (a.states + 2 * b.states) / 3, atol=1e-12)
    np.testing.assert_allclose(both.stderr(Z), np.hypot(a.stderr(Z), 2 * b.stderr(Z)) / 3)
    whole, kraus = sq.merge(c, both), [np.diag([1, 0.3])]
    assert sq.verify(whole.branches["0+"], sq.solve(nearly_mixed(X), TIMES)).passed
    assert sq.verify(whole.reprepare(kraus), sq.solve(nearly_mixed(X).reprepare(kraus), TIMES))


def test_rounding_may_decide_which_terms_share_a_generator(tmp_path):
    def build(rate):
        terms = [(0.5, [1, 0], 1.1), (0.5, [0.6, 0.8], rate)]
        return sq.Dynamics([(w, ket, sq.Generator(X, [(x, LOWER)])) for w, ket, x in terms])

    shared, apart = build(1.1), build(1.1 + 4e-16)
    assert (len(shared.generators), len(apart.generators)) == (1, 2)
    first = run(shared, ntraj=3000, checkpoint=tmp_path / "run", timeout=1e-9)
    resumed = run(apart, ntraj=3000, checkpoint=tmp_path / "run")
    assert (first.partial, resumed.partial) == (True, False)
    assert sq.verify(sq.merge(resumed, run(apart, 2, ntraj=3000)), sq.solve(shared, TIMES)).passed


def test_different_branches_of_one_problem_are_refused():
    a, b = (run(correlated(), seed, merge_terms=False) for seed in (1, 2))
    assert sq.merge(a.branches["1+"], b.branches["1+"]).seed == (1, 2)
    for x, y in [(a.branches["1+"], b.branches["2+"]), (a, run(correlated(), 2))]:
        with pytest.raises(sq.InputError, match="branches"):
            sq.merge(x, y)
