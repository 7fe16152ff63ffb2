"""Diffusion of a pair of states, ρ = E w|ψ⟩⟨φ|, for rates of any sign.

The two feel opposite noise on a negative channel. Until a rate turns negative they are one state
of weight 1, and this is quantum state diffusion.
"""

from functools import partial

from symqu.unravelings.diffusion.sampler import DiffusionSampler
from symqu.unravelings.method import no_obstacle

NAME = "doubled"
obstacle = no_obstacle
prepare = partial(DiffusionSampler, positive=False)
