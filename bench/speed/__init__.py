"""The speed benchmarks, and the page that they write."""

import os

# Some hosts set this, which slows the baselines. It must go before NumPy loads its BLAS.
os.environ.pop("OPENBLAS_CORETYPE", None)
