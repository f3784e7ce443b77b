"""One test or a batch, from rows, a statistic and a null to a result."""
