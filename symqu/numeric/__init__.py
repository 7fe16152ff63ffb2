"""Numbers from equations: lambdified generators, time grids and deterministic solvers."""
