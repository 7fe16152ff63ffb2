"""The picture of a run."""

import io
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure


def png(run: Any, observables: dict[str, Any], references: dict[str, Any], title: str) -> bytes:
    try:
        return _drawn(run, observables, references, title)
    except ValueError:  # a name with dollar signs that Matplotlib cannot typeset stays text
        with rc_context({"text.parse_math": False}):
            return _drawn(run, observables, references, title)


def _drawn(run: Any, observables: dict[str, Any], references: dict[str, Any], title: str) -> bytes:
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    figure.suptitle(title, fontsize="medium", parse_math=False)
    run.plot(observables, references, ax=figure.subplots())
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    return image.getvalue()
