"""Quantum state diffusion, for rates that are never negative.

dψ = [−iH + Σγ(⟨L†⟩L − ½L†L − ½|⟨L⟩|²)]ψ dt + Σ√γ (L − ⟨L⟩)ψ dW, with complex dW and E|dW|² = dt.
"""

from symqu.numeric.generator import NumericGenerator
from symqu.operators import RealArray
from symqu.trajectories.kernels.diffusion_sampler import DiffusionSampler
from symqu.trajectories.method import Sampler, Settings
from symqu.trajectories.methods import mcwf

NAME = "qsd"

obstacle = mcwf.obstacle


def prepare(generator: NumericGenerator, times: RealArray, settings: Settings) -> Sampler:
    return DiffusionSampler(generator, times, settings.tol, positive=True)
