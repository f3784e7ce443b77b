"""The ways to a p-value."""
