"""QuTiP, imported when a conversion needs it."""

from typing import Any

from symqu.errors import SymquError


def load_qutip() -> Any:
    remedy = "Install it with: pip install 'qutip>=5.1'"
    try:
        import qutip
    except ImportError as error:
        raise SymquError(
            f"This needs QuTiP, which cannot be imported ({error}). {remedy}"
        ) from None
    if not hasattr(qutip, "BosonicEnvironment"):
        raise SymquError(f"This needs a newer QuTiP than {qutip.__version__}. {remedy}")
    return qutip
