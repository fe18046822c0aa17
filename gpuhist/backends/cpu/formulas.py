"""The shared per-pixel formulas, for vectors."""

from ..portable.formulas import bound
from .runtime.jit import inline
from .simd.basic import maximum, minimum, root

formulas = bound(inline, min=minimum, max=maximum, sqrt=root)
