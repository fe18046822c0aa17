"""Decisions and per-pixel formulas, written once for all backends, in the small language that `codegen` describes."""

from . import gamut
from .auto import noise, samples, tone

#: The rules that work on whole arrays and on SIMD vectors, and so have no `if`. Each uses only those before it.
PER_PIXEL = (gamut, samples, tone, noise)
