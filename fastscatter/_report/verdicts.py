"""The words in which results ask their question and answer it."""

import math

from . import layout

LEVEL = 0.05  # at which a summary says that groups differ
QUESTIONS = {
    "equal": "the same spreads and correlations",
    "proportional": "the same shape of scatter, whatever their overall spreads",
    "correlation": "the same correlations, whatever their spreads",
}


def in_brackets(pvalue: float, level: float = LEVEL) -> str:
    """With more digits where rounding could hide its side of the level. No line ends inside."""
    text = layout.pvalue(pvalue, 2 if abs(pvalue / level - 1) > 0.05 else 4)
    return f"(p {'' if '<' in text else '= '}{text})".replace(" ", layout.GLUE)


def no_difference(pvalue: float) -> str:
    return (
        f"The test finds no difference at the 5% level {in_brackets(pvalue)}, which does not prove "
        "that there is none."
    )


def too_small(floor: float, resamples: int) -> str:
    """The answer of a test that could not have rejected at the 5% level."""
    few = resamples and math.isclose(floor * (resamples + 1), 1)
    cause = "The resamples are too few" if few else "The design is too small"
    return f"{cause} to tell: no data could give a p-value below {floor:.2g}."
