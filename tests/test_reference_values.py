"""Values from independent brute-force computations, reproduced here by derivation."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symqu as sq
from symqu import examples
from tests.support import EXCITED, GROUND, bloch, distance, entangled, exchange, same

t = sq.t
g, omega, omega_0 = sp.symbols("g omega omega_0", positive=True)
n_0, n_1 = sp.symbols("n_0 n_1", integer=True, nonnegative=True)


def derived(name):
    example = examples.load(name)
    return example, sq.derive(example.model, getattr(example, "derivation", "apo"))


def precise(formula, **values):
    """A formula at 40 digits, through mpmath."""
    symbols = sorted(formula.free_symbols, key=str)
    with mpmath.workdps(40):
        point = [mpmath.mpf(values[symbol.name]) for symbol in symbols]
        return sp.lambdify(symbols, formula, "mpmath")(*point)


class TestSingleMode:
    example, dynamics = derived("jaynes-cummings")

    def test_closed_form_with_symbolic_occupations(self):
        mode = sq.Mode(omega)
        model = exchange(mode, entangled(mode.fock(n_0), mode.fock(n_1)), omega_0, g)
        dynamics, detuning = sq.derive(model), omega_0 - omega
        assert dynamics.assumptions == (sp.Abs(n_0 - n_1) >= 3,)
        assert dynamics["0"].generator is dynamics["x"].generator is dynamics["y"].generator
        for label, n in (("0", (n_0 + n_1) / 2), ("z", n_1)):
            generator = dynamics[label].generator
            rates = {operator: rate for rate, operator in generator.jumps}
            rate = 2 * g**2 * sp.sin(detuning * t) / detuning
            shift = g**2 * (1 - sp.cos(detuning * t)) / detuning
            assert set(rates) == {sq.sigma_minus, sq.sigma_plus}
            assert same(rates[sq.sigma_minus], (n + 1) * rate)
            assert same(rates[sq.sigma_plus], n * rate)
            assert all(map(same, generator.H, shift * sp.diag(n + 1, -n)))

    def test_a_complex_coupling_enters_by_its_modulus(self):
        mode, z = sq.Mode(omega), sp.Symbol("z", complex=True)
        model = exchange(mode, sq.tensor(EXCITED, mode.fock(0)), omega, z)
        assert sq.derive(model).generators[0].jumps == [(2 * abs(z) ** 2 * t, sq.sigma_minus)]

    @pytest.mark.parametrize(("gap", "generators"), [(1, 4), (2, 4), (3, 2)])
    def test_maps_coincide_only_for_distant_occupations(self, gap, generators):
        mode = sq.Mode(omega)
        model = exchange(mode, entangled(mode.fock(gap), mode.fock(0)), omega_0, g)
        assert len(sq.derive(model).generators) == generators

    def test_canonical_rates(self):
        found = sq.diagnose(self.dynamics, [1], params=self.example.params | {"g": 0.5})
        expected = {"0": (0.217591, 0.652772), "x": (0.0775, 0.575272), "z": (0, 0.435182)}
        for label, rates in (expected | {"y": expected["x"]}).items():
            assert_allclose(found[label].rates[0], (0, *rates), atol=1e-6)
        symbolic = [rate for rate, _ in self.dynamics["x"].generator.jumps]
        values = [float(precise(rate, g=0.5, omega=0.1, omega_0=1, t=1).real) for rate in symbolic]
        assert_allclose(sorted(values), expected["x"], atol=1e-6)

    def test_bloch_vectors(self):
        params = self.example.params
        assert_allclose(
            bloch(sq.solve(self.dynamics, [2, 5], params=params)),
            [(-0.00018778, 0.00004782, 0.26240128), (-0.00044703, -0.00172513, 0.22746115)],
            atol=1e-8,
        )
        exact = sq.solve_exact(self.example.model, [2, 5], params=params)
        assert_allclose(bloch(exact), [(0, 0, 0.26888399), (0, 0, 0.23345719)], atol=1e-8)

    @pytest.mark.parametrize(
        ("coupling", "error", "without_drive"),
        [(0.1, 8.3e-3, 0.21), (0.05, 1.05e-3, 0.11), (0.025, 1.3e-4, 0.055)],
    )
    def test_model_error_is_of_third_order(self, coupling, error, without_drive):
        times, params = np.linspace(0, 10, 401), self.example.params | {"g": coupling}
        exact = sq.solve_exact(self.example.model, times, params=params)
        solution = sq.solve(self.dynamics, times, params=params)
        assert distance(solution, exact) == pytest.approx(error, rel=0.02)
        # Phase-covariant rates alone miss the drive, which is of first order.
        rate, terms = 2 * coupling**2 * sp.sin(0.9 * t) / 0.9, []
        for term in self.dynamics:
            n = 0 if term.label == "z" else 0.5
            jumps = [((n + 1) * rate, sq.sigma_minus), (n * rate, sq.sigma_plus)]
            terms.append((term.weight, term.operator, sq.Generator(jumps=jumps)))
        printed = sq.solve(sq.Dynamics(terms, H_S=sq.sigma_z / 2), times)
        assert distance(printed, exact) == pytest.approx(without_drive, rel=0.02)

    def test_strong_coupling_leaves_the_state_space_and_says_so(self):
        times, params = np.linspace(0, 10, 101), self.example.params | {"g": 0.5}
        with (
            pytest.warns(sq.SymquWarning, match="outside its range"),
            pytest.warns(sq.SymquWarning, match="leaves the state space by t = "),
        ):
            result = sq.solve(self.dynamics, times, params=params)
        assert np.linalg.eigvalsh(result.states).min() == pytest.approx(-0.357, abs=1e-3)

    def test_rates_at_thirty_digits(self):
        K = self.dynamics["x"].generator.kossakowski
        values = {"g": "0.5", "omega": "0.1", "omega_0": "1", "t": "1.7"}
        with mpmath.workdps(40):
            detuning, time = mpmath.mpf("0.9"), mpmath.mpf("1.7")
            # In (|0⟩ + |1⟩)/√2: Cov(b, b†) = 5/4, and Cov(b†, b†) = −1/4.
            decay = mpmath.quad(lambda s: 2.5 * mpmath.cos(detuning * (time - s)), [0, time]) / 4
            cross = mpmath.quad(lambda s: -mpmath.expj(-detuning * (time + s)), [0, time]) / 8
            assert abs(precise(K[0, 0], **values) - decay) < 1e-30
            assert abs(precise(K[0, 1], **values) - cross) < 1e-30


class TestContinuum:
    example, dynamics = derived("jaynes-cummings-continuum")

    def test_closed_form(self):
        N, omega_c = self.example.N, self.example.omega_c
        rest = omega_c - omega_0
        sines = omega_0 * (sp.Si(omega_0 * t) + sp.Si(rest * t))
        shape = 2 * g * (sines + (sp.cos(omega_0 * t) - sp.cos(rest * t)) / t)
        assert len(self.dynamics.generators) == 2
        for label, n in (("x", N / 2), ("z", N)):
            (down, _), (up, _) = self.dynamics[label].generator.jumps
            assert same(down, (n + 1) * shape)
            assert same(up, n * shape)

    @pytest.mark.parametrize("closed_form", [True, False])
    @pytest.mark.parametrize(("frequency", "rate"), [(0, 0.3979984993), (0.5, 0.7948101187)])
    def test_rates(self, frequency, rate, closed_form):
        generator = sq.derive(self.example.model, closed_form=closed_form)["x"].generator
        found = sq.diagnose(generator, [3], params=self.example.params | {"omega_0": frequency})
        assert_allclose(found.rates[0], [0, rate * 5 / 6, rate], atol=1e-10)

    def test_rate_and_shift_at_thirty_digits(self):
        generator = self.dynamics["x"].generator
        values = {"g": "0.05", "N": "10", "omega_c": "1", "omega_0": "0.25", "t": "3"}
        with mpmath.workdps(40):
            memory = mpmath.quad(
                lambda w: w * (mpmath.expj(3 * (0.25 - w)) - 1) / (1j * (0.25 - w)), [0, 0.25, 1]
            ) * mpmath.mpf("0.3")
            assert abs(precise(generator.kossakowski[0, 0], **values) - 2 * memory.real) < 1e-30
            assert abs(precise(generator.H[0, 0], **values) - memory.imag) < 1e-30


@pytest.mark.usefixtures("integrating")
class TestDephasing:
    example, dynamics = derived("dephasing")

    def test_coherence(self):
        result = sq.solve(self.dynamics, [1, 1.5], params=self.example.params)
        expected = [0.10134124 - 0.01163611j, 0.10487363 + 0.06114112j]
        assert_allclose(result.states[:, 0, 1], expected, atol=1e-8)

    @pytest.mark.parametrize(("Omega", "of_x", "first"), [(1, 2.00, 1.62), (0, 2.38, 2.18)])
    def test_end_of_cp_divisibility(self, Omega, of_x, first):
        found = sq.diagnose(self.dynamics, [2.42], params={"g": 0.5, "Omega": Omega})
        spans = {label: diagnosis.cp_divisible[0] for label, diagnosis in found.items()}
        assert len(spans) == 16
        assert all(start == 0 for start, _ in spans.values())
        assert of_x < spans["1"][1] < of_x + 0.02
        assert first < min(stop for _, stop in spans.values()) < first + 0.02
        # For dephasing the two kinds of divisibility coincide.
        assert found["1"].p_divisible[0] == pytest.approx(spans["1"], abs=1e-5)

    def test_decoherence_at_thirty_digits(self):
        factor = self.dynamics["1"].generator.decoherence[0, 1]
        with mpmath.workdps(40):
            H = [mpmath.diag([1, 2, 3, 4]) for _ in range(2)]
            for k in range(2):
                H[k][k, k + 1] = H[k][k + 1, k] = 0.5
            rho = mpmath.eye(4) / 4
            rho[0, 1] = rho[1, 0] = 0.25
            product = mpmath.expm(-1.25j * H[0]) * rho * mpmath.expm(1.25j * H[1])
            expected = sum(product[k, k] for k in range(4))
            assert abs(precise(factor, g=0.5, Omega=1, t=1.25) - expected) < 1e-30


class TestTwoQubits:
    example, dynamics = derived("two-qubits")
    w = example.omega_1

    def test_closed_form_of_the_generators(self):
        w, X = self.w, sp.Matrix(2, 2, sp.symbols("x:4"))
        A = g * (sp.cos(w * t) * sq.sigma_x - sp.sin(w * t) * sq.sigma_y)
        past = g / w * (sp.sin(w * t) * sq.sigma_x - (1 - sp.cos(w * t)) * sq.sigma_y)
        H = g**2 / w * (1 - sp.cos(w * t)) * sq.sigma_z
        expected = -sp.I * (H * X - X * H) + A * X * past + past * X * A
        expected -= 2 * g**2 / w * sp.sin(w * t) * X
        assert len(self.dynamics.generators) == 2
        assert all(map(same, self.dynamics["x"].generator(X), expected))
        assert all(map(same, self.dynamics["z"].generator.H, A))
        assert self.dynamics["z"].generator.jumps == []

    @pytest.mark.parametrize("time", ["0.5", "4", "7.5"])
    def test_canonical_rates_at_thirty_digits(self, time):
        values = {"g": "0.75", "omega_1": "1.25", "t": time}
        rates = [precise(rate, **values) for rate, _ in self.dynamics["0"].generator.jumps]
        for rate, sign in zip(rates, (1, -1), strict=True):
            shape = sp.sin(self.w * t) + 2 * sign * abs(sp.sin(self.w * t / 2))
            with mpmath.workdps(40):
                assert abs(rate - precise(2 * g**2 / self.w * shape, **values)) < 1e-30

    def test_bloch_vectors(self):
        params = self.example.params
        second = bloch(sq.solve(self.dynamics, [0.5], params=params))[0]
        assert_allclose(second, (0.22501952, -0.80430663, -0.06286778), atol=1e-8)
        exact = bloch(sq.solve_exact(self.example.model, [0.5], params=params))[0]
        assert_allclose(exact, (0.21568110, -0.73371657, 0.01790174), atol=1e-8)

    def test_the_exchange_matters_only_when_it_is_part_of_the_environment(self):
        example = self.example
        assert example.mu not in self.dynamics.parameters
        environment = sq.Environment(
            example.omega_2 * sq.sigma_z / 2,
            example.mode,
            interaction=example.mu * example.exchange,
        )
        pair = sq.tensor(EXCITED, EXCITED) + sq.tensor(GROUND, GROUND)
        state = sq.tensor(pair / sp.sqrt(2), example.mode.fock(0))
        model = sq.Model(example.model.H_S, environment, [(g * sq.sigma_x, sq.sigma_z)], state)
        dynamics, params = sq.derive(model), example.params | {"g": 0.05}
        assert example.mu in dynamics.parameters
        assert all(generator.closed_form for generator in dynamics.generators)
        exact = sq.solve_exact(example.model, [2], params=params)
        assert distance(sq.solve_exact(model, [2], params=params), exact) < 1e-9
        inside, outside = (sq.solve(d, [2], params=params) for d in (dynamics, self.dynamics))
        assert distance(inside, exact) < 2e-4 < 1e-2 < distance(outside, exact)


@pytest.mark.usefixtures("integrating")
class TestSpinBoson:
    example, dynamics = derived("spin-boson")

    def test_coherence(self):
        params = self.example.params
        for result in (
            sq.solve(self.dynamics, [2], params=params),
            sq.solve_exact(self.example.model, [2], params=params),
        ):
            assert result.states[0, 0, 1] == pytest.approx(-0.11228853 - 0.10691863j, abs=1e-8)

    def test_closed_form_at_thirty_digits(self):
        beta = self.example.beta
        decay = 4 * g**2 * (1 - sp.cos(omega * t)) * sp.coth(beta * omega / 2) / omega**2
        phase = 4 * g**2 * sp.sin(omega * t) / omega**2
        bias = sp.tanh(beta * omega_0 / 2)
        expected = sp.exp(-decay) * (sp.cos(phase) - sp.I * bias * sp.sin(phase))
        (generator,) = self.dynamics.generators
        for time in ("0.3", "2", "11"):
            values = {"beta": "1.5", "g": "0.3", "omega": "0.8", "omega_0": "1", "t": time}
            assert abs(precise(generator.decoherence[0, 1] - expected, **values)) < 1e-30
