"""What the tests with a `TestResult` share: a statistic, a null, and their outcome."""
