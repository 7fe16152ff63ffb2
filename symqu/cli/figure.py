"""The picture of a run."""

import io
from typing import Any

from matplotlib import rc_context, rcParams
from matplotlib.figure import Figure

from symqu.errors import warn


def png(run: Any, observables: dict[str, Any], references: dict[str, Any], title: str) -> bytes:
    try:
        return _drawn(run, observables, references, title)
    except Exception:
        if not rcParams["text.usetex"]:
            raise
    warn("text.usetex is set, but TeX failed on the picture, which is drawn without it.")
    with rc_context({"text.usetex": False}):
        return _drawn(run, observables, references, title)


def _drawn(run: Any, observables: dict[str, Any], references: dict[str, Any], title: str) -> bytes:
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    figure.suptitle(title, fontsize="medium", parse_math=False, usetex=False)
    run.plot(observables, references, ax=figure.subplots())
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    return image.getvalue()
