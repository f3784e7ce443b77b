"""Version 1 of the encoder. It is frozen, and serves only the monitors that were saved with it."""

import numpy as np

from .._blocks import residuals
from .._blocks.encoder import Encoder, Features
from .._util.typing import Array


class FirstEncoder(Encoder):
    """A row weighs 1/(d² + c), so that a block's products also show its overall spread."""

    def _of_columns(self, z: Array, y: Array, squares: Array) -> Features:
        weights = 1 / (z.shape[2] * (squares + self.scoring.damping))
        if self.reader.hypothesis != "equal":
            z = z.copy()
            self.reader.rescale(z, np.sqrt(residuals.weighted_squares(z, weights)))
            y = self.scoring.whiten(z)[0]
        return self._products(z, y, weights)
