"""Arithmetic on copied blocks (blocks, k, rows), in float32 or float64."""
