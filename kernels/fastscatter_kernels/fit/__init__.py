"""Locations and shape from the sums of a pass."""
