"""Benchmarks. Run one from the root of the checkout, as `python -m benchmarks.peers`."""

import os

# Libraries read these when they are first imported.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
