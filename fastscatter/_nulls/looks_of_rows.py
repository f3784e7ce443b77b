"""The refit for `compare`: in a few small groups, single rows are permuted and centred again."""

from collections.abc import Iterator

import numpy as np

from fastscatter_kernels.random.resampling import draw_permutations

from .._rows.base import Rows
from .._statistics.comparison import features
from .._statistics.comparison.reading import Reader
from .._statistics.comparison.scoring import fit_scoring
from .._util.typing import Array
from .floors import floor_of_rows


class OfRows:
    """Permutations of the residuals, in which each group is one block."""

    def __init__(self, rows: Rows, reader: Reader) -> None:
        self.reader, self.sizes = reader, rows.sizes
        self.floor = floor_of_rows(rows.sizes)
        self.residuals = np.concatenate([z[0] for z in rows.map_groups(reader, 1)], axis=1)
        # Centring shrinks the residuals, and each draw is centred again, so undo it once.
        # The last factor, found by simulation, allows for drawing them without replacement.
        restored = self.sizes / (self.sizes - 1) * (1 - 2.5 / rows.n)
        restored = np.sqrt(restored, dtype=np.float32).repeat(self.sizes)
        self.pool = self.residuals * restored
        self.scoring = fit_scoring(self.pool[None])
        self.features = features.of_residuals(self.pool[None], reader, self.scoring).keys()
        squares = self.scoring.whiten(self.pool[None])[1]
        scores = features.distance_scores(squares, self.scoring)
        # A score's sum of squares over single rows bounds that between groups.
        self._units = {name: np.sqrt(rows.n * own.var()) + 1e-30 for name, own in scores.items()}
        self.cells = 8 * rows.n * rows.k + 2 * len(self.sizes) * rows.k**2
        self.cost = 30.0 * rows.n * rows.k + 0.2 * rows.n * rows.k**2 + 10_000 * len(self.sizes)

    def contrasts(self, seed: int, draws: range) -> Iterator[tuple[str, Array]]:
        n = self.pool.shape[1]
        orders = np.empty((len(draws), n), np.int64)
        draw_permutations(seed, draws.start, n, orders)
        each = []
        for stop, size in zip(self.sizes.cumsum(), self.sizes, strict=True):
            z = self.pool[:, orders[:, stop - size : stop]].swapaxes(0, 1).copy()
            if draws.start == 0:
                z[0] = self.residuals[:, stop - size : stop]
            z = self.reader.centre(z)
            z *= np.sqrt(size / (size - 1))  # so that groups of any size agree on average
            each.append(features.of_residuals(z, self.reader, self.scoring))
        shares = (self.sizes / n).astype(np.float32)
        roots = np.sqrt(self.sizes, dtype=np.float32)
        for name in each[0].keys() - {"sizes"}:
            means = np.stack([own[name] for own in each], axis=1)
            contrasts = (means - (shares @ means)[:, None]) * roots[:, None]
            if len(shares) == 2:  # the second contrast is a multiple of the first
                contrasts = contrasts[:, :1] / np.sqrt(shares[1])
            yield name, contrasts / self._units.get(name, 1.0)
