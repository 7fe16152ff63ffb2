import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symqu as sq
from symqu.unravelings.reverse_jumps import chain
from tests.unravelings.reverse_jumps.cases import (
    EXCITED,
    GROUND,
    TILTED,
    checked,
    decay,
    driven_qubit,
    ladder,
    prepare,
    projectors,
    single_mode,
    stream,
    t,
    unravel,
)

TIMES = np.linspace(0, 6, 13)
LATE_DRIVE = sq.Generator(
    sp.Heaviside(t - 3) * sq.sigma_x,
    [(sp.Piecewise((sp.cos(t), t < 2), (1, True)), sq.sigma_minus)],
)
KINDS = {"counted": single_mode(0.5), "walked": driven_qubit(), "both": LATE_DRIVE}


@pytest.fixture(scope="module", params=KINDS)
def sampler(request):
    return prepare("nmqj", KINDS[request.param], TIMES)


def test_kept_trajectories_are_those_that_were_summed(sampler):
    batch = sampler.run(TILTED, 50, stream(0), keep=50)
    kets = np.array([path.kets for path in batch.paths])
    assert projectors(kets).sum(axis=0) == pytest.approx(batch.sums, abs=1e-10)


def test_only_the_stream_decides_the_sums(sampler):
    sums = sampler.run(TILTED, 50, stream(0)).sums
    assert np.array_equal(sampler.run(TILTED, 50, stream(0), keep=7).sums, sums)
    assert not np.allclose(sampler.run(TILTED, 50, stream(1)).sums, sums)


def test_observables_are_read_from_the_same_states(sampler):
    observables = np.random.default_rng(0).normal(size=(len(TIMES), 3, 2, 2)) * (1 + 2j)
    states = sampler.run(TILTED, 50, stream(0)).sums
    for given in observables, observables[:1]:
        expected = np.trace(given @ states[:, None], axis1=2, axis2=3)
        assert sampler.run(TILTED, 50, stream(0), given).sums == pytest.approx(expected)


@pytest.mark.parametrize("count", [20, 700, 10**12])
def test_counts_are_binomial_through_reverse_jumps(count):
    """So the spread between batches is that of independent trajectories."""
    sampler, p = prepare("nmqj", decay(sp.cos(t)), [2.5], tol=1e-9), np.exp(-np.sin(2.5))
    stayed = np.array(
        [count - sampler.run(EXCITED, count, stream(k)).jumped[0] for k in range(800)]
    )
    z = (stayed - count * p) / np.sqrt(count * p * (1 - p))
    assert abs(z.mean()) < 4 / np.sqrt(800)
    assert z.var() == pytest.approx(1, abs=4 * np.sqrt(2 / 800))


@pytest.mark.parametrize("H", [0 * sq.sigma_z, sq.sigma_z])
def test_jump_times_follow_the_rate(H):
    # σx at rate 1 jumps as a Poisson process, whether or not H spreads the states out.
    sampler = prepare("nmqj", sq.Generator(H, [(1, sq.sigma_x)]), [12])
    batch = sampler.run(TILTED, 600, stream(0), keep=600)
    assert (batch.distinct_states is None) == (not H.is_zero_matrix)
    waits = np.concatenate([np.diff(path.jump_times[:3], prepend=0) for path in batch.paths])
    assert stats.kstest(waits, "expon").pvalue > 1e-3


def test_no_jump_of_a_kept_trajectory_is_lost():
    sampler = prepare("nmqj", sq.Generator(sq.sigma_z, [(100, sq.sigma_x)]), [4], tol=1e-2)
    (path,) = sampler.run(TILTED, 1, stream(0), keep=1).paths
    assert len(path.jump_times) == pytest.approx(400, abs=80)


def test_paths_change_state_at_their_jumps():
    run = unravel("nmqj", decay(sp.cos(t)), EXCITED, TIMES[:7], keep_trajectories=100)
    for path in run.trajectories:
        jumps = np.searchsorted(path.jump_times, run.times)
        assert abs(path.kets) == pytest.approx(np.array([EXCITED, GROUND])[jumps % 2].real)
        assert list(path.jump_channels) == [0, -1][: len(path.jump_times)]
        assert np.array_equal(path.jump_times > np.pi / 2, path.jump_channels < 0)
    assert {len(path.jump_times) for path in run.trajectories} == {0, 1, 2}


def test_too_many_steps_are_refused_with_the_estimate():
    generator = sq.Generator(np.pi * 5e9 * sq.sigma_z, [(1e6, sq.sigma_minus)])
    with pytest.raises(sq.LimitError, match=r"e\+13 steps"):
        unravel("nmqj", generator, TILTED, [1.0])


def test_too_many_times_for_the_dimension_are_refused():
    with pytest.raises(sq.LimitError, match="GiB"):
        prepare("nmqj", ladder(12, 1), np.linspace(0, 1, 200_000))


@pytest.mark.parametrize("limit", ["MAX_MOVES", "MAX_OPERATIONS"])
def test_a_costly_ensemble_is_left_to_single_trajectories_or_refused(monkeypatch, limit):
    monkeypatch.setattr(chain, limit, 100)
    monkeypatch.setattr(chain, "_OPERATIONS_AT_ONCE", 1)
    top = np.eye(12)[11]
    assert checked("nmqj", ladder(12, 1), top, [0.5], ntraj=20_000).distinct_states is None
    with pytest.raises(sq.LimitError, match="12 distinct states over"):
        unravel("nmqj", ladder(12, sp.cos(t)), top, [2])


def test_pauses_change_nothing(monkeypatch):
    def sums():
        return prepare("nmqj", single_mode(0.5), TIMES).run(TILTED, 1000, stream(0)).sums

    whole = sums()
    monkeypatch.setattr(chain, "_OPERATIONS_AT_ONCE", 1)
    assert np.array_equal(sums(), whole)
