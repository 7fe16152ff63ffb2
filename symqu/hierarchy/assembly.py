"""From a Hamiltonian with baths to the equations of its hierarchy.

Here all fields are baths, and nothing has symbols. The hierarchy's matrices act on the system and
the finite parts of the environment together.
"""

from collections.abc import Sequence

import numpy as np

from symqu.errors import LimitError
from symqu.hierarchy.couplings import Coupling, Memory
from symqu.hierarchy.equations import Action, Equations, Exponential, commutator, driven, on_left
from symqu.hierarchy.gaussian import B, Gaussian, as_drive
from symqu.hierarchy.spectra import Spectrum
from symqu.hierarchy.trials import Evolution
from symqu.limits import MAX_HIERARCHY_BYTES
from symqu.model.field import IDENTITY
from symqu.model.hamiltonian import Hamiltonian
from symqu.operators import ComplexArray, RealArray, arrays, dagger


def operators(hamiltonian: Hamiltonian) -> tuple[ComplexArray, list[ComplexArray]]:
    """H and each A_k in H + Σ (A_k b_k + A_k† b_k†)."""
    count, size = len(hamiltonian.fields), hamiltonian.dim * hamiltonian.environment.dim
    by_words = {words: matrix for matrix, words in hamiltonian.joint()}
    zero = np.zeros((size, size), complex)
    H, *A = (
        arrays.evaluate(by_words.get(tuple(B if j == k else IDENTITY for j in range(count)), zero))
        for k in range(-1, count)
    )
    # Some dozens of superoperators are made of each A before any is needed.
    memory = 100.0 * size * (np.count_nonzero(H) + 10 * np.count_nonzero(A) + 10 * size)
    if memory > MAX_HIERARCHY_BYTES:
        raise LimitError(
            f"Beside the baths this model has {size} levels, so that the smallest hierarchy takes "
            f"about {memory / 1e9:.2g} GB at any tol, and the limit is "
            f"{MAX_HIERARCHY_BYTES / 1e9:g} GB. Use fewer levels or modes."
        )
    return H, A


def real_time(
    hamiltonian: Hamiltonian,
    baths: Sequence[Gaussian],
    times: RealArray,
    tol: float,
    beta: float | None = None,
) -> tuple[Evolution, list[Memory]]:
    """The errors of the memories add up to `tol`. With `beta` they can follow a Gibbs state."""
    (H, every), end = operators(hamiltonian), float(times[-1])
    local, drives, couplings = [Action(commutator(H))], [], []
    bandwidth = float(np.ptp(np.linalg.eigvalsh(H))) + 1 / end
    for A, bath in zip(every, baths, strict=True):
        spectra = (Spectrum.of(x, max(end, beta or 0)) for x in (bath.emitted, bath.absorbed))
        if not (coupling := Coupling(A, *spectra)).spread:
            continue
        couplings.append(coupling)
        for X, mean in zip((A, dagger(A)), bath.means, strict=True):
            if mean:
                drive, size = as_drive(mean, end)
                drives.append(drive)
                local.append(Action(size * commutator(X), len(drives)))
                bandwidth += size * coupling.spread
    bandwidth += 2 * max((coupling.response(end) for coupling in couplings), default=0)
    memories = [c.fitted(end, bandwidth, tol / len(couplings), beta) for c in couplings]
    local += [action for memory in memories for action in memory.white_noise()]
    exponentials = [e for memory in memories for e in memory.exponentials()]
    # A resonance much sharper than its frequency escapes the estimate of a step's error.
    longest = min((1000 * tol) ** 0.25, 1) / bandwidth
    equations = driven(local, exponentials, drives, end, longest, tol / 3)
    return Evolution(equations, times, bandwidth, hamiltonian.dim), memories


def imaginary_time(
    hamiltonian: Hamiltonian, memories: list[Memory], beta: float, tol: float
) -> tuple[Equations, float]:
    """The equations of e^(−τH), and the error of the baths in them."""
    H = operators(hamiltonian)[0]
    local = [Action(-on_left(H - np.linalg.eigvalsh(H)[0] * np.eye(len(H))))]
    exponentials: list[Exponential] = []
    drives, error = [], 0.0
    for memory in memories:
        imprints, drive = memory.imprints(len(exponentials) + 1, beta)
        exponentials += imprints
        drives.append(drive)
    for memory in memories:
        first, share = len(exponentials) + 1, tol / len(memories)
        modes, drive, shift, misfit = memory.thermal_modes(first, beta, share)
        exponentials += modes
        drives.append(drive)
        local.append(shift)
        error += misfit
    return driven(local, exponentials, drives, beta, np.inf, tol / 2), error
