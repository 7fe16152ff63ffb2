# The public names. Type checkers read this file, and so does lazy-loader: keep them relative.

from ._version import __version__ as __version__
from .derivation.derive import derive as derive
from .diagnosis.divisibility import diagnose as diagnose
from .equations.dynamics import Dynamics as Dynamics
from .equations.generator import Generator as Generator
from .errors import (
    InputError as InputError,
    LimitError as LimitError,
    MethodError as MethodError,
    NoClosedFormError as NoClosedFormError,
    SingularGeneratorError as SingularGeneratorError,
    SymquError as SymquError,
    SymquWarning as SymquWarning,
)
from .model.algebra import tensor as tensor
from .model.bath import Bath as Bath
from .model.environment import Environment as Environment
from .model.gibbs import gibbs as gibbs
from .model.mode import Mode as Mode
from .model.model import Model as Model
from .opd.decomposition import decompose as decompose
from .opd.frames import Frame as Frame
from .opd.repreparations import (
    bell as bell,
    factorise as factorise,
    zero_discord as zero_discord,
)
from .operators.functions import function as function
from .operators.samples import sampled as sampled
from .operators.scalars import t as t, tau as tau
from .operators.standard import (
    ket as ket,
    ketbra as ketbra,
    sigma_minus as sigma_minus,
    sigma_plus as sigma_plus,
    sigma_x as sigma_x,
    sigma_y as sigma_y,
    sigma_z as sigma_z,
)
from .printing import latex as latex
from .results import (
    Report as Report,
    Result as Result,
    load as load,
    merge as merge,
    trace_distance as trace_distance,
    verify as verify,
)
from .solvers.correlation import correlation as correlation
from .solvers.evaluation import evaluate as evaluate
from .solvers.exact import solve_exact as solve_exact
from .solvers.fixed_correlations import (
    fixed_correlations as fixed_correlations,
    is_compatible as is_compatible,
)
from .solvers.master_equation import solve as solve
from .solvers.model_error import model_error as model_error
from .solvers.spectrum import spectrum as spectrum
from .solvers.steady_state import steady_state as steady_state
from .trajectories import unravel as unravel
