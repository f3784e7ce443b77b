"""The ways to a p-value that several statistics share."""
