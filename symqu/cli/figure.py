"""The picture of a run."""

import io
from typing import Any

from matplotlib import rc_context, rcParams
from matplotlib.figure import Figure

from symqu.errors import warn


def png(run: Any, observables: dict[str, Any], references: dict[str, Any], title: str) -> bytes:
    try:
        figure = Figure(figsize=(7, 4.8), layout="constrained")
        figure.suptitle(title, fontsize="medium", parse_math=False, usetex=False)
        run.plot(observables, references, ax=figure.subplots())
        figure.savefig(image := io.BytesIO(), format="png", dpi=150)
        return image.getvalue()
    except Exception:
        if not rcParams["text.usetex"]:
            raise
    warn("text.usetex is set, but TeX failed on the picture, which is drawn without it.")
    with rc_context({"text.usetex": False}):
        return png(run, observables, references, title)
