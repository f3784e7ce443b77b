"""Spreads and correlations, column by column, and how they compare between groups."""
