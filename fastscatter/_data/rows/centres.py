"""The centres of blocks pass by pass, for rows that cannot be taken one block at a time."""

from collections.abc import Callable

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.fit.centres import MOST_STEPS, anchor_blocks, step_centres

from ..._util.typing import Array
from .base import Distances, Rows


def centred_by_passes(
    blocks: Rows, sums_about: Callable[[Array], Array], whiteners: Array, scales: Array
) -> Distances:
    """`Rows.centred_distances`, given the sums of a pass in the mode CENTRE about some places."""
    places = layout.new_places(len(scales), blocks.k)
    moving = np.ones(len(scales), bool)
    first_rows = blocks.head(1)
    anchor_blocks(first_rows.segments, blocks.k, places)
    for _ in range(MOST_STEPS):
        step_centres(sums_about(places), blocks.sizes[0], scales, whiteners, places, moving)
        if not moving.any():
            break
    return blocks.distances(places, whiteners, np.zeros((1, layout.REPORT_FIELDS)))
