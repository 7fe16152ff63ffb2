"""A user's script, which mypy checks in `make lint`. It is never run.

Each `type: ignore` marks a mistake that has to be caught, since an unused one is an error.
"""

from typing import assert_type

import symqu as sq
from symqu import examples, interop
from symqu.examples import spin_boson

example = examples.load("spin-boson")
assert_type(example.model, sq.Model)
assert_type(spin_boson.model, sq.Model)
dynamics = assert_type(sq.derive(example.model), sq.Dynamics)
run = assert_type(sq.unravel(dynamics, example.tlist, ntraj=100), sq.Result)
assert_type(sq.verify(run, sq.solve(dynamics, example.tlist)), sq.Report)
assert_type(sq.merge(run, sq.load("run.npz")), sq.Result)
assert_type(sq.diagnose(dynamics, [0, 1])["x"].cp_divisible, list[tuple[float, float]])
assert_type(sq.latex(dynamics), str)
assert_type(sq.__version__, str)

sq.solve(example.model, [0, 1])  # type: ignore[arg-type]
sq.unravel(dynamics, [0, 1], trajectories=100)  # type: ignore[call-arg]
sq.sovle(dynamics, [0, 1])  # type: ignore[attr-defined]
run.expectation(sq.sigma_z)  # type: ignore[attr-defined]
examples.load(1)  # type: ignore[arg-type]
interop.to_qobj()  # type: ignore[call-arg]
