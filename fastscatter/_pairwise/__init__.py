"""`pairwise_test`."""
