"""The asymptotic null distribution. Every result has its p-values, so it adds nothing."""

from ..._data.input.groups import Groups
from ..._data.rows.base import Rows
from ..statistic import Measurement, Statistic
from .base import Null


class Asymptotic(Null):
    method = "asymptotic"

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> None:
        return None

    def takes_stacks(self, statistic: Statistic, groups: Groups) -> bool:
        return True
