"""The spin-boson model with tunnelling, projected on |e⟩ out of its Gibbs state. Second order."""

import symqu as sq
from symqu import examples

# After the projection the state is a product, so there is one equation. The bath is still
# displaced by the qubit's past, and its mean is the term that the correlations add.
dynamics = sq.derive(examples.load("tunnelling").model)
assert len(dynamics.generators) == 1

print(dynamics.latex(standalone=True))
