"""Exact generators Φ̇Φ⁻¹, from the map and its analytic derivative."""

from functools import partial
from typing import Protocol

import numpy as np

from symqu.derivation.cutoff import Converged
from symqu.derivation.exact.driven import Course, DrivenEvolution
from symqu.derivation.phases import Forms, require_memory
from symqu.formulas.interpolation import Columns, Interpolant
from symqu.limits import MAX_GENERATOR_BYTES, MAX_TIME_PANELS
from symqu.model.environment import Terms
from symqu.model.hamiltonian import Hamiltonian
from symqu.operators import ComplexArray, RealArray, arrays, dagger, traceless_basis
from symqu.propagation.free import FreeEvolution
from symqu.propagation.generator import Table

NOT_INVERTIBLE = "the map stops being invertible, so its exact generator diverges"

_MAX_INVERSE = 1e9  # beyond which rounding leaves too little of Φ⁻¹
_ACCURACY = 1e-9  # of an element of Φ, which covers the Fock cutoff
_DIRECT = 16  # joint dimension up to which evaluating is as cheap as interpolating

Frames = tuple[ComplexArray, ComplexArray]  # H's eigenvectors and −iH_I times them, as [i, e, m]


class Maps(Protocol):
    """Φ_t[X] = tr_E[U X ⊗ ρ_E U†] and, if there is a joint state too, its reduced evolution.

    All in the interaction picture, and each with its derivative.
    """

    dim: int
    has_joint: bool

    def prepare(self, end: float) -> list[float]:
        """The times up to `end` at which they need not be smooth."""
        ...

    def error(self, end: float) -> float: ...

    def __call__(self, times: RealArray) -> tuple[ComplexArray, ComplexArray]:
        """Values and derivatives, (n, d², inputs): columns of Φ, then the joint state's image."""
        ...


class ExactMaps:
    """The `Maps` of finite parts and modes, for inputs without symbols."""

    def __init__(self, hamiltonian: Hamiltonian, state: Terms, joint: Terms | None = None) -> None:
        self.dim, self.has_joint = hamiltonian.dim, joint is not None
        states = [state] if joint is None else [state, joint]
        self._rate = _coupling_size(hamiltonian)
        self._energy = _energy_size(hamiltonian)
        build = partial(_columns, self._rate)
        self._columns: Columns = Converged(build, hamiltonian, states, hamiltonian.modes)
        self._interpolant = None
        if hamiltonian.modes or self.dim * hamiltonian.environment.dim > _DIRECT:
            self._columns = self._interpolant = Interpolant(self._columns)

    def prepare(self, end: float) -> list[float]:
        return [] if self._interpolant is None else self._interpolant.prepare(end)

    def __call__(self, times: RealArray) -> tuple[ComplexArray, ComplexArray]:
        size = self.dim**2
        both = self._columns(times).reshape(len(times), 2, size, size + self.has_joint)
        return both[:, 0], both[:, 1] * self._rate

    def error(self, end: float) -> float:
        return _ACCURACY + 1e-14 * self._energy * end


class DrivenMaps:
    """The same under a drive. Each evaluation starts from t = 0, so they are made in bulk."""

    def __init__(self, course: Course, state: Terms, joint: Terms | None = None) -> None:
        self.dim, self.has_joint = course.hamiltonian.dim, joint is not None
        one = np.eye(self.dim, dtype=complex)
        starts = [(state, one[:, :, None]), *([] if joint is None else [(joint, one[None])])]
        self._evolutions = [DrivenEvolution(course, *x, slopes=True) for x in starts]
        self._course, self._rate, self._error = course, 1.0, 0.0
        self._table = Interpolant(self._columns)

    def prepare(self, end: float) -> list[float]:
        if end > self._table.edges[-1]:
            course, self._rate = self._course, self._course.rate(end)
            marks = np.union1d(course.up_to(end).edges, course.free.edges(end))
            self._table = Interpolant(self._columns, marks, MAX_TIME_PANELS)
        return self._table.prepare(end)

    def __call__(self, times: RealArray) -> tuple[ComplexArray, ComplexArray]:
        both = self._table(times).reshape(len(times), 2, self.dim**2, self.dim**2 + self.has_joint)
        return both[:, 0], both[:, 1] * self._rate

    def error(self, end: float) -> float:
        return _ACCURACY + self._error

    def _columns(self, times: RealArray) -> ComplexArray:
        n, d = len(times), self.dim
        images, errors = zip(*(x.images(times) for x in self._evolutions), strict=True)
        self._error = max(self._error, *errors)
        inputs = [x.swapaxes(2, 3).reshape(n, 2, x.shape[2] ** 2, d, d) for x in images]
        both = np.concatenate(inputs, axis=2)
        both[:, 1] /= self._rate
        return _in_interaction_picture(both, self._course.free(times))


def apply(maps: Maps, X: ComplexArray, times: RealArray) -> tuple[ComplexArray, float]:
    """Φ_t[X], plus I^χ tr X where there is a joint state, and the error of an element."""
    d, vector = maps.dim, X.T.ravel()
    chunks = np.array_split(times, min(len(times) * d**4 // 10**6 + 1, len(times)))
    maps(times[-1:])  # the cutoff is settled once, for the latest time
    if maps.has_joint:  # I^χ is the joint state's image, less Φ of where that starts
        start = maps(np.zeros(1))[0][0, :, -1]
        vector = np.append(vector - np.trace(X) * start, np.trace(X))
    images = np.concatenate([maps(chunk)[0] @ vector for chunk in chunks])
    error = maps.error(float(times[-1])) * np.abs(vector).sum()
    return images.reshape(-1, d, d).swapaxes(1, 2), float(error)


def exact_table(maps: Maps, times: RealArray) -> Table:
    """Φ̇Φ⁻¹, plus Δ^χ tr X where there is a joint state."""
    L, correction = generator_and_correction(*maps(times))
    return from_superoperator(L + correction[:, :, None] * np.eye(maps.dim).ravel())


def generator_and_correction(
    values: ComplexArray, slopes: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """L = Φ̇Φ⁻¹, and Δ = ρ̇ − L[ρ] for the joint state's image ρ (zero without one)."""
    size = values.shape[1]
    maps = values[:, :, :size]
    singular = np.linalg.slogdet(maps)[0] == 0
    inverse = np.linalg.inv(np.where(singular[:, None, None], np.eye(size), maps))
    L = slopes[:, :, :size] @ inverse
    L[singular | (np.abs(inverse).max(axis=(1, 2)) > _MAX_INVERSE)] = np.nan
    return L, (slopes[:, :, size:] - L @ values[:, :, size:]).sum(axis=2)


def from_superoperator(L: ComplexArray) -> Table:
    """The canonical form of a generator on column-stacked matrices."""
    n, d = len(L), round(L.shape[1] ** 0.5)
    basis = traceless_basis(d)
    # Reshuffled, L = Σ c_ab G_a · G_b† becomes Σ c_ab |G_a⟩⟩⟨⟨G_b|.
    choi = L.reshape(n, d, d, d, d).transpose(0, 2, 4, 1, 3).reshape(n, d * d, d * d)
    rows = basis.reshape(-1, d * d).conj() @ (choi + dagger(choi)) / 2
    shift = 0.5j * np.tensordot(rows @ np.eye(d).ravel() / d, basis, 1)
    return Table(shift + dagger(shift), rows @ basis.reshape(-1, d * d).T, basis[None], False)


def _coupling_size(hamiltonian: Hamiltonian) -> float:
    """A rate by which derivatives are divided, so that they share the maps' unit."""
    sizes = [np.abs(arrays.evaluate(matrix)).max() for matrix, _ in hamiltonian.interaction()]
    return float(max(sizes, default=0)) or 1.0


def _energy_size(hamiltonian: Hamiltonian) -> float:
    """The scale of H, whose rounding error becomes one of the phases in the course of time."""
    sizes = [np.linalg.norm(arrays.evaluate(matrix), 1) for matrix, _ in hamiltonian.joint()]
    return float(sum(sizes) + sum(abs(float(mode.frequency)) for mode in hamiltonian.modes))


def _columns(rate: float, hamiltonian: Hamiltonian, states: list[Terms], _: float) -> Columns:
    d, size = hamiltonian.dim, hamiltonian.dim * hamiltonian.environment.dim
    require_memory(4 * d * d, size)
    energies, V = arrays.eigh(hamiltonian.matrix())
    H_I = sum((arrays.evaluate(m) for m, _ in hamiltonian.interaction()), np.zeros(V.shape))
    # Under the partial trace, and in the interaction picture, only H_I is left of d/dt.
    frames = V.reshape(d, -1, size), (-1j / rate * H_I @ V).reshape(d, -1, size)
    rho, *joint = (arrays.evaluate(state[0][0]) for state in states)
    route = _by_forms if d**4 < size and 64 * d**4 * size**2 < MAX_GENERATOR_BYTES else _by_kraus
    parts = [route(energies, frames, dagger(frames[0]), rho)]
    parts += [_by_forms(energies, frames, dagger(V)[None], state) for state in joint]
    H_S = arrays.evaluate(hamiltonian.H_S)

    def columns(times: RealArray) -> ComplexArray:
        images = np.concatenate([part(times) for part in parts], axis=2)
        return _in_interaction_picture(images, FreeEvolution(H_S)(times))

    return columns


def _in_interaction_picture(images: ComplexArray, U: ComplexArray) -> ComplexArray:
    """From (n, 2, inputs, d, d), with the matrices stacked by columns."""
    stacked = (dagger(U)[:, None, None] @ images @ U[:, None, None]).transpose(0, 1, 4, 3, 2)
    return stacked.reshape(len(U), np.prod(images.shape[1:]))


# Both routes map times to tr_E[U X U†] and its derivative, (n, 2, inputs, d, d). The inputs are
# X = embed[a] ρ embed[b]†, in the eigenbasis of H, with `a` running fastest.


def _by_forms(
    energies: RealArray, frames: Frames, embed: ComplexArray, rho: ComplexArray
) -> Columns:
    """d⁴D² per time, for a joint dimension D: the cheaper one for a large environment."""
    (V, slope), (d, _, size) = frames, frames[0].shape
    units = dagger(V)[None] @ V[:, None]  # |j⟩⟨i| ⊗ 1 at [i, j]
    half = dagger(V)[None] @ slope[:, None]
    observables = np.array([units, half + dagger(half).swapaxes(0, 1)])
    inputs = ((embed @ rho)[None] @ dagger(embed)[:, None]).reshape(-1, 1, 1, size, size)
    forms = Forms(energies, (observables[:, None] * inputs.swapaxes(3, 4)).reshape(-1, size, size))
    return lambda times: forms(times).reshape(len(times), 2, len(inputs), d, d)


def _by_kraus(
    energies: RealArray, frames: Frames, embed: ComplexArray, rho: ComplexArray
) -> Columns:
    """D³ per time, through the Kraus operators of each eigenstate of ρ."""
    d, _, size = frames[0].shape
    weights, kets = np.linalg.eigh(rho)
    kept = np.abs(weights) > 1e-16 * weights.max()
    start = (embed @ kets[:, kept]).swapaxes(0, 1).reshape(size, -1)
    both = np.concatenate(frames).reshape(2 * size, size)

    def chunk(times: RealArray) -> ComplexArray:
        phases = np.exp(-1j * np.outer(times, energies - energies.mean()))
        kraus = (both @ (phases[:, :, None] * start)).reshape(len(times), 2, d, size // d, d, -1)
        kraus = kraus.swapaxes(3, 4)  # [n, derivative, i, a, e, r]
        left = (kraus * weights[kept]).reshape(len(times), 2, d * d, -1)
        choi = left @ dagger(kraus[:, :1].reshape(len(times), 1, d * d, -1))
        choi[:, 1] += dagger(choi[:, 1])
        return (
            choi.reshape(-1, 2, d, d, d, d).transpose(0, 1, 5, 3, 2, 4).reshape(-1, 2, d * d, d, d)
        )

    def images(times: RealArray) -> ComplexArray:
        pieces = np.array_split(times, min(len(times) * start.size // 500_000, len(times) - 1) + 1)
        return np.concatenate([chunk(piece) for piece in pieces])

    return images
