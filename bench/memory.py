"""The memory that a call allocates, measured as the tests measure it."""

from tests.probes import traced

__all__ = ["traced"]
