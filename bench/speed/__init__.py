"""The speed benchmarks, and the page that they write."""

import os
import sys

# Some hosts set this, which slows the baselines. It must go before NumPy loads its BLAS. After
# that, it would only make child processes round differently from their parent.
if "numpy" not in sys.modules:
    os.environ.pop("OPENBLAS_CORETYPE", None)
