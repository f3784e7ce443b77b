"""`rank_test`, and the null law of its statistic."""
