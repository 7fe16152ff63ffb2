"""The sizes below which a difference does not count, each with its reason.

A tolerance that belongs to the inside of one algorithm stays beside that algorithm.
"""

# Input. All are relative to the size of what is tested.
ROUNDING = 1e-12  # below this, a floating-point difference is rounding
NEGLIGIBLE = 1e-10  # a defect that changes no result, such as a negative eigenvalue of a state
SINGLE = 4e-6  # the error that a few products leave in single precision
NOISE = 1e-4  # the error that an integrator leaves in a state, at the tolerances in common use
TYPED = 1e-2  # a state this close to normalised was typed with few digits

# Rates, relative to the largest at the same time
RATE_ROUNDING = 1e-14  # what diagonalising a Kossakowski matrix leaves of a rate that is zero
RATE_NOISE = 1e-10  # what quadrature and interpolation leave; users are told of none smaller

# Fock cutoffs
MAX_LEAK = 1e-8  # of an evolving state's population, on the highest levels or beyond them
EMPTY = 1e-13  # the population that an initial state may have beyond the cutoff
CUTOFF_RATES = 1e-10  # relative change between two cutoffs, of what a generator is made from
CUTOFF_STATES = 1e-9  # change between two cutoffs, of an element of the exact reduced state

# Model error
MIXING = 1e-2  # of an element of ρ, from a mixture of bath states, beyond which solvers warn
# Baths
HIERARCHY = 1e-4  # the default for an element of the state; each further digit costs far more
BATH_MAPS = 3e-5  # the same for an exact map, of which a state combines several elements

SIMULTANEOUS = 1e-14  # relative difference within which a time is that of an instantaneous pulse
# Expansions in the coupling
OUT_OF_RANGE = 0.2  # motion within a memory time × relaxation; docs/errors.md has its calibration
HIGHER_ORDERS = 1e-7  # the error of an element of a map, from fits of baths and Fock cutoffs
HIGHER_GIBBS = 3e-6  # the same from a Gibbs state with baths, whose fits cost far more
DRIVEN_MEMORY = 1e-7  # of an element of a state, from the fit of a bath beside a driven system
