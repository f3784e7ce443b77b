"""Fast, robust tests of whether groups share a covariance or scatter matrix."""

from ._errors import CalibrationWarning, ConvergenceWarning, DataWarning, DegenerateDataError

__all__ = ["CalibrationWarning", "ConvergenceWarning", "DataWarning", "DegenerateDataError"]
