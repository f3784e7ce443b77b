"""Errors, checks on options, limits and text."""
