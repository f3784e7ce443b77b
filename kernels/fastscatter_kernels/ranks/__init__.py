"""Ranks, order statistics and scores."""
