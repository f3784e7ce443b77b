"""Every public test as one pytest parameter, so that an input rule is checked on them all."""

import functools

import pytest

import fastscatter as fs

NAMES = (
    "rank_test",
    "gaussian_test",
    "pseudo_gaussian_test",
    "schott_test",
    "likelihood_ratio_test",
    "box_m_test",
)


def asymptotic(name):
    return functools.partial(getattr(fs, name), method="asymptotic")


every_test = pytest.mark.parametrize("test", [asymptotic(name) for name in NAMES], ids=NAMES)
# Only some tests warn about small groups, which is not the subject here.
ignore_calibration = pytest.mark.filterwarnings("ignore::fastscatter.CalibrationWarning")
