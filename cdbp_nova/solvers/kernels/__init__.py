"""The hot loops: plain Python over arrays, which gives the same results when numba compiles it.

Annotations give the compiled types; ``Annotated[Ints, 2]`` is an array of two dimensions.
"""
