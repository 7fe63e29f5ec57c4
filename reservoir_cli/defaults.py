"""Settings that the command line needs before it has imported anything heavy."""

from __future__ import annotations

MAX_HOURS = 4.0  # the longest job that is taken on

# Our own threads and workers fill the cores, so the numerical libraries get one thread each.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
