"""The public estimators of location and shape."""
