"""Small random series that several test files need."""

import numpy as np
from scipy.signal import lfilter


def autoregressive(phi, shape, seed=0):
    """Stationary Gaussian series of unit variance. The shape ends in (rows, columns)."""
    shocks = np.random.default_rng(seed).standard_normal(shape)
    shocks[..., 1:, :] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], shocks, axis=-2)
