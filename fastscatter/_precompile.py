"""Compiling ahead of time."""

import warnings

import numpy as np

from fastscatter_kernels.fit.centres import step_centres

from ._blocks.encoder import fit_encoder
from ._blocks.passes import summarise_in_passes
from ._compare.api import compare
from ._data.opening import open_sample
from ._data.rows.cut import Cut
from ._data.rows.local import Striped
from ._differences.api import differences
from ._estimators.api import signs_and_distances, tyler
from ._gaussian.api import box_m_test, pseudo_gaussian_test
from ._monitor.api import Monitor
from ._rank.api import rank_test
from ._rank.null_distribution import null_distribution
from ._util.errors import PackageWarning
from ._util.typing import Array
from ._wide.api import wide_test


def precompile() -> None:
    """Compile every kernel into the on-disk cache, so that no later call waits for the compiler.

    Run it, or ``fastscatter compile``, when building a container image. The cache is specific to
    the processor model: on another, kernels compile again on first use.

    Returns
    -------
    None
        The kernels are left in the cache.

    See Also
    --------
    rank_test : Like every test, it otherwise compiles its kernels on first use.

    References
    ----------
    .. [1] Lam, S. K., Pitrou, A. and Seibert, S. (2015). Numba: a LLVM-based Python JIT compiler.
       Second Workshop on the LLVM Compiler Infrastructure in HPC.
    """
    rng, nothing = np.random.default_rng(0), np.empty((0, 1, 1))
    # These two serve Dask and large maps alone.
    step_centres(nothing, 1, np.empty(0), nothing, nothing, np.empty(0, bool))
    Cut("random", 2, np.ones(1, int), 0).blocks_of(0, 2, 0, 2)
    _precompile_passes(rng.standard_normal((400, 2)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PackageWarning)
        # One size for the single compiled call, and two for the threaded passes and ranking.
        for n in (40, 60_000, 600_000):
            x, labels = rng.standard_t(5, (n, 2)), np.arange(n) % 2
            rank_test(x, groups=labels, score="adaptive", method="permutation", n_resamples=1)
            pseudo_gaussian_test(x, groups=labels, method="bootstrap", n_resamples=1)
            box_m_test(x, groups=labels)
            rank_test(x, groups=labels, block_size=10, n_resamples=1)
            tyler(x)
        tyler(rng.standard_normal((10_000, 150)))  # large enough for passes in float32
        differences(x[:40], groups=labels[:40])
        compare(x[:400], groups=labels[:400], covariates=x[400:800, 0], n_resamples=99)
        compare(x[:400], x[400:800], hypothesis="correlation", serial=True, n_resamples=99)
        compare(x[:2000] ** 2, x[2000:4000] ** 2, hypothesis="correlation")
        compare(x[:40], x[40:80], hypothesis="proportional")
        Monitor(x[:2000], window=100).update(x[:100])
        signs_and_distances(x[:9], [0, 0], np.eye(2))
        wide_test(x[:9], x[9:18], n_resamples=1)
        wide_test(x[:300], x[300:600], n_resamples=1)
        null_distribution((20, 20), 2, n_resamples=1)


def _precompile_passes(x: Array) -> None:
    """Only blocks that are far too long for here would take this way by themselves."""
    blocks = open_sample(x, "raise", 1).in_blocks(Cut("random", len(x) // 2, np.array([2]), 0))
    in_order = Striped(blocks.groups, 1, blocks.segments, len(x))
    summarise_in_passes(in_order, blocks, fit_encoder(blocks, "equal")[0])
