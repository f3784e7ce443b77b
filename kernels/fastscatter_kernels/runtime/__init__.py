"""Compiling, caching, vectors and raw memory."""
