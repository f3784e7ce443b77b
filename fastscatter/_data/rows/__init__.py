"""Passes over rows, wherever they live."""
