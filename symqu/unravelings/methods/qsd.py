"""Quantum state diffusion, for rates that are never negative.

dψ = [−iH + Σγ(⟨L†⟩L − ½L†L − ½|⟨L⟩|²)]ψ dt + Σ√γ (L − ⟨L⟩)ψ dW, with complex dW and E|dW|² = dt.
"""

from symqu.operators import RealArray
from symqu.propagation.generator import NumericGenerator
from symqu.unravelings.diffusion.sampler import DiffusionSampler
from symqu.unravelings.method import Sampler, Settings
from symqu.unravelings.methods import mcwf

NAME = "qsd"

obstacle = mcwf.obstacle


def prepare(generator: NumericGenerator, times: RealArray, settings: Settings) -> Sampler:
    return DiffusionSampler(generator, times, settings.tol, positive=True)
