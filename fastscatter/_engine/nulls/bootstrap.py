"""The refit, on residuals that are drawn with replacement."""

from fastscatter_kernels.random.resampling import draw_with_replacement

from .refit import Refit


class Bootstrap(Refit):
    method = "bootstrap"
    draw_rows = staticmethod(draw_with_replacement)
