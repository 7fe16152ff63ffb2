"""Quantum state diffusion, for rates that are never negative.

dψ = [−iH + Σγ(⟨L†⟩L − ½L†L − ½|⟨L⟩|²)]ψ dt + Σ√γ (L − ⟨L⟩)ψ dW, with complex dW and E|dW|² = dt.
"""

from functools import partial

from symqu.unravelings.diffusion.sampler import DiffusionSampler
from symqu.unravelings.methods import mcwf

NAME = "qsd"
obstacle = mcwf.obstacle
prepare = partial(DiffusionSampler, positive=True)
