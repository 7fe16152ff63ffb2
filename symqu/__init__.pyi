# The public names. Type checkers read this file, and so does `__init__.py`.

from symqu._version import __version__ as __version__
from symqu.derivation.derive import derive as derive
from symqu.diagnosis.divisibility import diagnose as diagnose
from symqu.equations.dynamics import Dynamics as Dynamics
from symqu.equations.generator import Generator as Generator
from symqu.errors import (
    InputError as InputError,
    LimitError as LimitError,
    MethodError as MethodError,
    NoClosedFormError as NoClosedFormError,
    SingularGeneratorError as SingularGeneratorError,
    SymquError as SymquError,
    SymquWarning as SymquWarning,
)
from symqu.model.algebra import tensor as tensor
from symqu.model.bath import Bath as Bath
from symqu.model.environment import Environment as Environment
from symqu.model.gibbs import gibbs as gibbs
from symqu.model.mode import Mode as Mode
from symqu.model.model import Model as Model
from symqu.opd.decomposition import decompose as decompose
from symqu.opd.frames import Frame as Frame
from symqu.opd.repreparations import (
    bell as bell,
    factorise as factorise,
    zero_discord as zero_discord,
)
from symqu.operators.functions import function as function
from symqu.operators.scalars import t as t, tau as tau
from symqu.operators.standard import (
    ket as ket,
    ketbra as ketbra,
    sigma_minus as sigma_minus,
    sigma_plus as sigma_plus,
    sigma_x as sigma_x,
    sigma_y as sigma_y,
    sigma_z as sigma_z,
)
from symqu.printing import latex as latex
from symqu.results import (
    Report as Report,
    Result as Result,
    load as load,
    merge as merge,
    verify as verify,
)
from symqu.solvers.evaluation import evaluate as evaluate
from symqu.solvers.fixed_correlations import (
    fixed_correlations as fixed_correlations,
    is_compatible as is_compatible,
)
from symqu.solvers.joint import solve_exact as solve_exact
from symqu.solvers.master_equation import solve as solve
from symqu.trajectories import unravel as unravel
