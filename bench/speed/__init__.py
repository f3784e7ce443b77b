"""The speed benchmarks, and the page that they write."""
