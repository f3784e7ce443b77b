"""`compare`: the test of all parts, and the description of where the groups differ."""
