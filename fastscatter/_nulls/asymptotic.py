"""The statistic's limit law, which every result carries anyway."""

from .._rows.base import Rows
from .._statistics.base import Measurement, Statistic
from .._util.typing import Array
from .base import Null


class Asymptotic(Null):
    method = "asymptotic"

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> None:
        return None

    def takes_stacks(self, statistic: Statistic, sizes: Array, k: int) -> bool:
        return True
