"""Locations and shape, and why a fit does not exist. It knows no score and no statistic."""
