"""Numbers such as -999 that stand for a missing value."""

from collections.abc import Iterator

import numpy as np

from ...._util.errors import DataWarning, Edit
from ...._util.typing import Array
from ..groups import Groups, column_labels, name_columns

_USUAL = [10.0**digits - less for digits in range(2, 10) for less in (1, 2, 3)]  # 99, 98, 97, ...
_USUAL += [int(digit * length) for digit in "678" for length in range(2, 6)]
_USUAL += [9, 9.9, 9.99, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 32767, 32768, 65535]
_USUAL += [1e20, 1e30, 1e35, 1e36, 1e37, 9.969209968386869e36, 3.4028234663852886e38]
_USUAL += [*(-code for code in _USUAL), -1, -7, -8, -1000]
CODES = {float(kind(code)): code for code in _USUAL for kind in (np.float32, np.float64)}
"""Maps each usual code, as float32 and float64 store it, to the number that people write."""


def code_warnings(sample: Array, groups: Groups) -> Iterator[DataWarning]:
    ends = zip(np.fmin.reduce(sample).tolist(), np.fmax.reduce(sample).tolist(), strict=True)
    for j, (low, high) in enumerate(ends):
        if (low in CODES or high in CODES) and (far_codes := _far_codes(sample[:, j])):
            codes, least, most = far_codes
            written = " and ".join(f"{code:.10g}" for code in codes)
            edit = 'make such cells NaN and pass nan_policy="omit"'
            yield DataWarning(
                f"The values of {name_columns(groups, [j])} lie between about {least:.4g} and "
                f"{most:.4g}, except for {written}. If that stands for a missing value, ",
                Edit(edit, na_values=codes, nan_policy="omit"),
                ".",
                columns=column_labels(groups, [j]),
            )


def _far_codes(column: Array) -> tuple[list[float], float, float] | None:
    """The codes that stand well apart from the other values, and the range of those."""
    known = column[np.isfinite(column)]
    values, counts = np.unique(known, return_counts=True)
    low, high = 0, len(values) - 1
    while low < high and values[low] in CODES:
        low += 1
    while low < high and values[high] in CODES:
        high -= 1
    least, most = values[low], values[high]
    if high - low < 2:  # two levels coded as -1 and 1, say, show no spread to go by
        return None
    rest = np.sort(known[(known >= least) & (known <= most)])
    middle_half = rest[3 * len(rest) // 4] - rest[len(rest) // 4]
    codes = []
    for i in (*range(low), *range(high + 1, len(values))):
        code, gap = values[i], max(least - values[i], values[i] - most)
        is_far = gap > most - least
        if counts[i] > 1 and abs(code) > 98:  # a long tail may be wider than the gap to a code
            is_far = is_far or gap > 3 * middle_half > 0 or code < 0 <= least
        if is_far and (counts[i] > 1 or abs(code) > 998):
            codes.append(CODES[code])
    return (codes, least, most) if codes else None
