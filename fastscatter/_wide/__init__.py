"""`wide_test`."""
