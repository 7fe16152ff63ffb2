"""QuTiP's environments as baths."""

import numpy as np
import pytest
import qutip as qt
from qutip.solver.heom import heomsolve

import symqu as sq
from symqu import interop
from tests.support import distance

H, Q, START = qt.sigmaz() / 2, qt.sigmax() + qt.sigmaz() / 2, qt.Qobj([2, 1j]).unit()
GENERAL = qt.BosonicEnvironment


def solution(environment, times):
    bath, thermal = interop.from_environment(environment)
    model = sq.Model(H, bath, [(Q, bath.b + bath.b.dag())], sq.tensor(START, thermal))
    return sq.solve(sq.derive(model), times)


def test_a_weakly_coupled_drude_lorentz_bath_against_heom():
    environment = qt.DrudeLorentzEnvironment(T=0.7, lam=0.003, gamma=1.5)
    times = np.linspace(0, 30, 16)
    exponents, rest = environment.approximate("pade", Nk=4, compute_delta=True)
    L = qt.liouvillian(H) + qt.system_terminator(Q, rest)
    states = heomsolve(
        L, (exponents, Q), 2, START.proj(), times, options={"progress_bar": ""}
    ).states
    heom = np.array([state.full() for state in states])
    assert distance(solution(environment, times), heom) < 1e-3
    environment.lam *= 1.1
    assert distance(solution(environment, times), heom) > 1e-2


@pytest.mark.parametrize(
    "environment",
    [
        qt.DrudeLorentzEnvironment(T=0.7, lam=0.01, gamma=1.5),
        qt.OhmicEnvironment(T=0, alpha=0.02, wc=3, s=1),
        qt.OhmicEnvironment(T=2, alpha=0.02, wc=3, s=2),
        qt.UnderDampedEnvironment(T=0.5, lam=0.1, gamma=0.8, w0=1.3),
        GENERAL.from_spectral_density(lambda w, a: a * w * np.exp(-w * w), T=0.4, args={"a": 0.1}),
        GENERAL.from_spectral_density([0, 0.03, 0.04, 0.03, 0], np.linspace(0, 2.4, 5), T=1),
    ],
    ids=["Drude-Lorentz", "Ohmic", "super-Ohmic", "underdamped", "function", "points"],
)
def test_late_rates_are_qutips_power_spectrum(environment):
    bath, thermal = interop.from_environment(environment)
    coupling = [(sq.sigma_plus, bath.b), (sq.sigma_minus, bath.b.dag())]
    dynamics = sq.derive(sq.Model(H, bath, coupling, sq.tensor(START, thermal)))
    # The edge of the spectrum at ω = 0 leaves a tail cos(t)/t, so look at one of its zeros.
    rates = sq.diagnose(dynamics.generators[0], [12.5 * np.pi]).rates[0]
    expected = environment.power_spectrum(np.array([-1.0, 1.0]))
    assert [rates[:2].sum(), rates[2]] == pytest.approx(expected, abs=0.005 * expected[1])


DRUDE = qt.DrudeLorentzEnvironment(T=1, lam=0.1, gamma=1)


class Detuned(qt.DrudeLorentzEnvironment):
    def spectral_density(self, w):
        return super().spectral_density(w - 1)


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        (qt.LorentzianEnvironment(T=1, mu=0, gamma=1, W=1), "is bosonic"),
        ((DRUDE, Q), "no coupling operator"),
        (DRUDE.approximate("matsubara", Nk=1), "convert that one"),
        (GENERAL.from_power_spectrum(lambda w: 1 + 0 * w, wMax=5, T=1), "thermal equilibrium"),
        (GENERAL.from_correlation_function(lambda t: np.exp(-t), tMax=9, T=1), "equilibrium"),
        (Detuned(T=1, lam=0.1, gamma=1), "This Detuned"),
        (GENERAL.from_spectral_density(lambda w: w, wMax=5), "no temperature"),
    ],
)
def test_what_cannot_be_converted_is_refused(environment, message):
    with pytest.raises(sq.InputError, match=message):
        interop.from_environment(environment)
