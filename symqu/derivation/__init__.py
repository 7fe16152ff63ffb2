"""From a model to its master equations."""

# Each method of `derive`, and its Derivation. By name, so that `symqu --help` imports none.
DERIVATIONS = {
    "apo": "symqu.derivation.second_order.apo:SecondOrder",
    "redfield": "symqu.derivation.markov.equations:Redfield",
    "lindblad": "symqu.derivation.markov.equations:Lindblad",
    "exact": "symqu.derivation.exact.terms:Exact",
    "fixed-correlations": "symqu.derivation.exact.fixed:AtFixedCorrelations",
}
