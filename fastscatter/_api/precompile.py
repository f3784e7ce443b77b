"""Compiling ahead of time."""

import warnings

import numpy as np


def precompile() -> None:
    """Compile every kernel into the on-disk cache, so that no later call waits for the compiler.

    Run it, or ``fastscatter compile``, when building a container image. The cache is specific to
    the processor model: on another, kernels compile again on first use.
    """
    import fastscatter as fs  # which imports this module first

    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.CalibrationWarning)
        # One size for the single compiled call, and two for the threaded passes and ranking.
        for n in (40, 60_000, 600_000):
            x, labels = rng.standard_t(5, (n, 2)), np.arange(n) % 2
            fs.rank_test(x, groups=labels, score="adaptive", method="permutation", n_resamples=1)
            fs.pseudo_gaussian_test(x, groups=labels)
            fs.box_m_test(x, groups=labels)
            fs.tyler(x)
        fs.tyler(rng.standard_normal((10_000, 150)))  # large enough for passes in float32
        fs.signs_and_distances(x[:9], [0, 0], np.eye(2))
        fs.null_distribution((20, 20), 2, n_resamples=1)
