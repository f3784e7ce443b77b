"""Version 1 of the encoder. It is frozen, and serves only the monitors that were saved with it."""

import numpy as np

from .._blocks.encoder import Encoded, Encoder
from .._blocks.triangles import products
from .._util.typing import Array


class FirstEncoder(Encoder):
    """A row weighs 1/(d² + c), so that a block's products also show its overall spread."""

    @property
    def hides_scale(self) -> bool:
        return False

    def encode(self, z: Array, out: Encoded | None = None) -> Encoded:
        encoded, places = super().encode(z, out), self.scoring.layout.places
        y, squares = self.scoring.whiten(z)
        weights = 1 / (z.shape[2] * (squares + self.scoring.damping))
        if self.reader.hypothesis != "equal":
            variances = np.vecdot(z * z, weights[:, None])
            if self.reader.hypothesis == "proportional":
                variances = variances.mean(axis=1, keepdims=True)
            z = z / np.sqrt(np.where(variances > 0, variances, 1))[..., None]
            y = self.scoring.whiten(z)[0]
        encoded.features[:, places["spreads"]] = np.vecdot(z * z, weights[:, None])
        for name, rows in ("columns", z), ("whitened", y):
            if name in places:
                encoded.features[:, places[name]] = products(rows, weights)
        return encoded
