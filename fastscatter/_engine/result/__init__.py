"""`TestResult`, its records and its text."""
