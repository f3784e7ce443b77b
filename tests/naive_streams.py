"""The kernels' random streams in plain NumPy, with exact elementary functions."""

import numpy as np


def naive_words(key, counters):
    z = np.uint64(key) + np.asarray(counters).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def naive_key(seed, replicate):
    return int(naive_words(int(naive_words(seed, [1])[0]) ^ 0x5851F42D4C957F2D, [replicate])[0])


def naive_normals(key, counters):
    words = naive_words(key, counters)
    u, v = (((half >> 9) + 0.5) / 2**23 for half in (words >> 32, words & 0xFFFFFFFF))
    point = np.sqrt(-2 * np.log(u)) * np.exp(2j * np.pi * (v - 0.5))
    return point.real, point.imag
