"""Jumps for rates of any sign: a jump on a negative channel flips the trajectory's weight."""

from functools import partial

from symqu.unravelings.method import no_obstacle
from symqu.unravelings.waiting_times.sampler import JumpSampler

NAME = "signed"
obstacle = no_obstacle
prepare = partial(JumpSampler, positive=False)
