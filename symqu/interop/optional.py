"""QuTiP, imported when a conversion needs it."""

import re
from typing import Any

from symqu.errors import SymquError


def load_qutip() -> Any:
    remedy = "Install it with: pip install 'qutip>=5.2'"
    try:
        import qutip
    except ImportError as error:
        raise SymquError(
            f"This needs QuTiP, which cannot be imported ({error}). {remedy}"
        ) from None
    if tuple(map(int, re.findall(r"\d+", qutip.__version__)[:2])) < (5, 2):
        raise SymquError(f"This needs a newer QuTiP than {qutip.__version__}. {remedy}")
    return qutip
