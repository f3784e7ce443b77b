"""Numba kernels behind fastscatter: arrays in, arrays and status codes out. Not public."""
