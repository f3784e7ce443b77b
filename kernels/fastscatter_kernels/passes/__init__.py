"""Passes over rows."""
