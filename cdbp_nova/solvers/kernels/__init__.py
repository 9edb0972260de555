"""The hot loops: plain Python over arrays, which gives the same results when numba compiles it."""
