"""The ``fastscatter`` command. It uses only the package's public interface."""

from ._main import main

__all__ = ["main"]
