"""The records that kernels and their driver exchange, and the status codes."""

import numpy as np

from .runtime.jit import Array
from .runtime.simd import LANES

# A segment, int64[SEGMENT_FIELDS], says where one group's rows lie. Describing the user's arrays
# by address lets one compiled kernel read any number of them, in either precision and any order,
# without a copy. Strides and extents count elements.
ADDRESS = 0
EXTENT = 1  # elements from the address to the end of the last row
ITEM_SIZE = 2  # 4 or 8 bytes
ROW_STRIDE = 3
COLUMN_STRIDE = 4
INDEX = 5  # address of int64 row numbers, or 0 for consecutive rows
STEP = 6  # take every STEP-th row
COUNT = 7  # rows taken
SEGMENT_FIELDS = 8

# A place, float64[PLACE_ROWS, padded(k)], is one group's location: ANCHOR + OFFSET. The anchor
# is a nearby observation, so residuals are exact however large the data's offset is, and a
# location can lie on an observation exactly.
ANCHOR = 0
OFFSET = 1
CLOSENESS = 2  # a row is on the anchor if Σ |x - anchor| * closeness < 1
DIRECTION = 3  # of the residuals of the rows on the anchor
SPREAD = 4  # a rough scale of each column
PLACE_SCALARS = 5
PLACE_ROWS = 6
# The scalars of a place:
REACH = 0  # report the nearest row if it is within this many lengths of the offset
SIGN_SQUARE = 1  # squared length, at most 1, of the sign that each row on the anchor needs
ANCHORED = 2  # rows on the location itself
GAIN = 3  # turns a whitened step of the location into a pure number
SHARPNESS = ANCHORED  # a block's centre has no anchored rows, and keeps its weights' rate there

# Sums, float64[SUM_ROWS + padded(k), padded(k)], are what a pass over rows returns for a group.
SUM_SCALARS = 0
VECTOR_SUM = 1
NEAREST_ROW = 2
SUM_ROWS = 3  # from here on, the lower triangle of a sum of outer products
# The scalars of the sums:
WEIGHT = 0  # Σ 1/d in a fit; Σ d⁴ among moments
ON_ANCHOR = 1  # rows left out of the sums, or the sum of their scores
NEAREST = 2  # distance of NEAREST_ROW; infinite if none was within reach
UNREADABLE = 3  # non-zero if a residual was NaN or infinite

# Settings, float64[SETTING_FIELDS].
TOLERANCE = 0
MAX_PASSES = 1
LOCATION_RULE = 2
SHAPE_KNOWN = 3
STANDARDISED = 4  # the data are whitened residuals, so a fit may start at 0 and I
LOCATIONS_ONLY = 5  # the shape matters only for what it does to the locations
SETTING_FIELDS = 6
BY_GROUP, POOLED, KNOWN = 0, 1, 2

# A report, float64[REPORT_FIELDS], is the outcome of the fit to one data set or resample.
STATUS = 0
CULPRIT = 1  # the group whose fit gave the status, or -1 for the pooled fit
PASSES = 2
SCALE = 3
TIE = 4  # the relative gap below which two distances are tied
TIED_ROWS = 5
REPORT_FIELDS = 6
# Distances that are equal by symmetry differ by rounding and by the fit's error. This gap is above
# those in a small fit, and far below chance gaps, which are about 1/n.
LEAST_TIE = 1e-10

# Status codes, from best to worst.
CONVERGED = 0
RUNNING = 1
EXHAUSTED = 2  # out of passes
CONCENTRATED = 3  # most rows coincide, or all distances are equal
COLLAPSED = 4  # the shape became singular
NON_FINITE = 5

# A memo, float64[MEMO_ROWS, at least 32], is what a fit remembers between passes. Its long rows
# hold one entry for each unknown: the locations' coordinates, then the shape's lower triangle.
DEPTH = 5  # passes that Anderson's method looks back
STATE = 0
UNITS = 1  # a rough scale of each column
SIZES = 2  # a rough magnitude of each column's values
VECTOR = 3  # scratch
PLAIN = 4  # the step that the fixed-point map asks for
LAST_PLAIN = 5
TAKEN = 6  # the step taken
CHANGES = 7  # DEPTH differences of plain steps
OUTCOMES = CHANGES + DEPTH  # each of those, plus the step that caused it
GRAM = OUTCOMES + DEPTH  # DEPTH + 1 rows of normal equations
MEMO_ROWS = GRAM + DEPTH + 1
# The state:
PASS = 0
REMEMBERED = 1  # passes since the history was last cleared
LAST_GAP = 2
SETBACKS = 3
PAUSE = 4  # plain steps left before acceleration resumes
EARLIER_GAP = 5  # of the pass before the last
RATE = 6  # the gap's ratio from pass to pass, of late

# A pass copies rows into a buffer, transposed so that a vector holds one column of several rows.
BUFFER_ROWS = 256
PITCH = BUFFER_ROWS + 2 * LANES  # the padding spreads columns over the cache's sets
LIVE = 0  # 1 for a row that counts, 0 for padding and for rows on the anchor
LENGTH = PITCH
FACTOR = 2 * PITCH
LANE_NUMBERS = 3 * PITCH
COLUMNS = 4 * PITCH


def padded(k: int) -> int:
    """k rounded up to the width of a register tile."""
    return (k + 3) & -4


def new_places(m: int, k: int) -> Array:
    return np.zeros((m, PLACE_ROWS, padded(k)))


def new_sums(m: int, k: int, matrix: bool = True) -> Array:
    width = padded(k)
    return np.zeros((m, SUM_ROWS + width * matrix, width))


def memo_shape(places: int, k: int) -> tuple[int, int]:
    return MEMO_ROWS, max(places * k + k * (k + 1) // 2, 32)


def new_buffer(k: int, dtype: type = np.float64) -> Array:
    """Room for the columns, a weighted copy of them, and a margin for alignment."""
    return np.zeros(COLUMNS + 2 * padded(k) * PITCH + 16, dtype)


def new_scratch(m: int, k: int) -> tuple[Array, Array, Array, Array]:
    """The sums, memo, k × k matrix and buffer for whole fits of up to m groups."""
    return new_sums(m, k), np.zeros(memo_shape(m, k)), np.empty((k, k)), new_buffer(k)
