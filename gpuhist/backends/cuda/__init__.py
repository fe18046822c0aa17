"""CUDA kernels that override the hot primitives, and their one launcher."""
