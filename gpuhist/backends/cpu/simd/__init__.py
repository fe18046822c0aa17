"""SIMD vectors for Numba, and the operations on them that the kernels are written in."""
