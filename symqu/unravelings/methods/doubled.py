"""Diffusion of a pair of states, ρ = E w|ψ⟩⟨φ|, for rates of any sign.

The two feel opposite noise on a negative channel. Until a rate turns negative they are one state
of weight 1, and this is quantum state diffusion.
"""

from symqu.operators import RealArray
from symqu.propagation.generator import NumericGenerator
from symqu.unravelings.diffusion.sampler import DiffusionSampler
from symqu.unravelings.method import Sampler, Settings
from symqu.unravelings.methods import signed

NAME = "doubled"

obstacle = signed.obstacle


def prepare(generator: NumericGenerator, times: RealArray, settings: Settings) -> Sampler:
    return DiffusionSampler(generator, times, settings.tol, positive=False)
