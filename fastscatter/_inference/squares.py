"""Permutations of the sums of squares between arms: of the whole, the scale and the shape."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from .._blocks.contrast import Contrast
from .._parallel import costs
from .._util.typing import Array
from .combining import combined
from .draws import Resampling, draw


class OfSquares(NamedTuple):
    """The permutations of one data set's centred features (blocks, width)."""

    features: Array
    contrast: Contrast
    laws: Array | None = None
    rule: str = "sum"
    """With `laws`, as for `combined`."""

    @property
    def cost(self) -> float:
        """The work of one draw, in the units of `costs`. The largest arm takes none."""
        counts = self.contrast.counts
        moved = counts.sum() - counts.max() + 2 * len(counts)
        return float(moved * (6 + 0.4 * self.features.shape[1]) + 30)

    @property
    def per_task(self) -> int:
        return max(int(costs.TASK / 4 / self.cost), 1)

    def draw(
        self,
        stages: Iterable[int],
        resampling: Resampling,
        is_settled: Callable[[Array], bool] | None = None,
    ) -> Array:
        """(draws, 3)"""
        shared = self, resampling.seed
        return draw(_sample, shared, stages, self.per_task, resampling, is_settled=is_settled)


def _sample(shared: tuple[OfSquares, int], draws: range) -> Array:
    """Each draw of a task shuffles the one before, so a task that a stage cut short starts over."""
    permutations, seed = shared
    features, contrast, laws, rule = permutations
    repeated = draws.start % permutations.per_task
    squares = contrast.draw_squares(features, seed, range(draws.start - repeated, draws.stop))
    return combined(squares[repeated:], laws, rule)
