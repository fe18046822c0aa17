"""Histogram specification: toward given weights, or toward another image."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from ..backends import Backend
from ..backends.portable.tables import RULES, Rule
from ..base import checks
from ..base.arrays import Array, as_array
from ..base.tracing import untraced
from ..base.types import AllKeywords, BackendName
from ..core.format import broadcasts
from ..core.plane import Plane
from ..core.stage import OnPlanes, Reads, Stage
from .exact import specify_exactly
from .histograms import cumulative, tables_for, values_at, weights_of
from .reference import Reference
from .registry import image_operation, run

AnyRule = Rule | Literal["exact"]


def _toward(shares: Callable[[Plane], Array], rule: AnyRule) -> Stage:
    """`shares` gives the target's cumulative shares, in the shape that `Plane.rows` takes."""
    checks.choice("rule", rule, (*RULES, "exact"))

    def apply(plane: Plane) -> Plane:
        target = plane.rows(shares(plane))
        if rule == "exact":
            return specify_exactly(plane, target)
        return plane.remap(
            plane.smoother.smooth(plane.backend.specification_table(plane.pooled_histogram(), target, rule))
        )

    return Stage(OnPlanes(apply), reads=Reads.FRAME if rule == "exact" else Reads.HISTOGRAM, sums=1)


def _specify(target: Any, rule: AnyRule) -> Stage:
    weights = None if callable(target) else weights_of(target, "target")
    if weights is not None and weights.ndim != 1:
        raise ValueError(f"target has shape {weights.shape}; pass one row of weights, one for each level")
    by_levels: dict[int, Array] = {}

    def shares(plane: Plane) -> Array:
        levels = plane.scale.levels
        if levels not in by_levels:
            by_levels[levels] = _target_shares(target if weights is None else weights, levels)[None, None]
        return by_levels[levels]

    return _toward(shares, rule)


@image_operation(_specify)
def specify(image: Any, target: Any, rule: AnyRule = "single", **shared: Unpack[AllKeywords]) -> Array:
    """Move the levels so that the histogram comes near a target.

    Parameters
    ----------
    image
    target : array of shape (L,), or callable
        A weight for each level, or a density function on [0, 1]. Only levels with weight are used.
    rule : {"single", "group", "exact"}, default "single"
        How levels are assigned. "single" sends each to the nearest. "group" lets each target level take a run of
        them, which usually fits better. "exact" splits levels to meet the target to one count, and is slow.

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    With c and t the cumulative shares of image and target, "single" sends level k to the l whose t(l) is nearest
    c(k). Under "group", each l takes the levels up to the k whose c(k) is nearest t(l). Ties go to the lower.

    References
    ----------
    .. [1] Y. J. Zhang, "Improving the accuracy of direct histogram specification", Electronics Letters 28, 1992.
    .. [2] D. Coltuc, P. Bolon and J.-M. Chassery, "Exact histogram specification", IEEE Transactions on Image
       Processing 15, 2006.

    Examples
    --------
    >>> specify(np.array([[0, 1, 2, 3]], np.uint8), [0, 1, 0, 1], levels=4)
    array([[1, 1, 1, 3]], dtype=uint8)
    """
    return run(image, _specify, (target, rule), shared)


def _match(reference: Any, rule: AnyRule, reference_levels: int | None) -> Stage:
    source = Reference(reference, reference_levels)
    return replace(_toward(source.shares, rule), color="channels", arrays=(source.array,), fit=source.fit)


@image_operation(_match, color="channels")
def match(
    image: Any,
    reference: Any,
    rule: AnyRule = "single",
    reference_levels: int | None = None,
    **shared: Unpack[AllKeywords],
) -> Array:
    """Give the image the histogram of another.

    Parameters
    ----------
    image
    reference : array
        An image of any size or depth, whose black and white are matched to the image's. It has its channels where
        the image has. A batch of references goes with the frames one to one.
    rule : {"single", "group", "exact"}, default "single"
        How levels are assigned. "single" sends each to the nearest. "group" lets each target level take a run of
        them, which usually fits better. "exact" splits levels to meet the target to one count, and is slow.
    reference_levels : int or None, default None
        The reference's number of levels. None is the image's scale if the two have one type, else its type's own.

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    This is `specify` with the reference's histogram as the target. `mask` applies to the image alone. A
    reference may be a masked array, and one of the image's type shares its `nodata`.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> match(np.array([[0, 1]], np.uint8), np.array([[0, 0, 65535, 65535]], np.uint16))
    array([[  0, 255]], dtype=uint8)
    """
    return run(image, _match, (reference, rule, reference_levels), shared)


@overload
def specification_lut(
    histogram: NDArray[Any] | Sequence[float], target: Any, rule: Rule = ..., *, backend: BackendName | None = ...
) -> NDArray[Any]: ...
@overload
def specification_lut(
    histogram: object, target: Any, rule: Rule = ..., *, backend: BackendName | None = ...
) -> Any: ...
@untraced
def specification_lut(histogram: Any, target: Any, rule: Rule = "single", *, backend: BackendName | None = None) -> Any:
    """Make the tables that `specify` applies.

    Parameters
    ----------
    histogram : array of shape (..., L)
        Counts or shares, as `histogram` returns them.
    target : array of shape (..., L), or callable
        As in `specify`; or one row of weights for each histogram.
    rule : {"single", "group"}, default "single"
        As in `specify`.
    backend : {"auto", "cuda", "cpu", "cupy", "numpy"} or None, default None
        Where to work, as in `equalize`.

    Returns
    -------
    array of shape (..., L)
        The new level for each old one: uint8 up to 256 levels, else uint16. `apply_lut` takes it.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> specification_lut([790, 1023, 850, 656, 329, 245, 122, 81], [0, 0, 0, 0.15, 0.2, 0.3, 0.2, 0.15])
    array([3, 4, 5, 6, 6, 7, 7, 7], dtype=uint8)
    """
    rule = checks.choice("rule", rule, RULES)
    histogram = as_array(histogram, "histogram")

    def build(chosen: Backend, counts: Array) -> Array:
        shares = _target_shares(target if callable(target) else weights_of(target, "target"), counts.shape[1])
        if not broadcasts(shares.shape, histogram.shape):
            raise ValueError(f"target has shape {shares.shape}; pass one row, or shape {histogram.shape}")
        rows = chosen.xp.broadcast_to(chosen.put(shares), histogram.shape).reshape(counts.shape)
        return chosen.specification_table(counts, chosen.xp.ascontiguousarray(rows), rule)

    return tables_for(histogram, backend, build)


def _target_shares(target: Any, levels: int) -> Array:
    weights = weights_of(values_at(target, np.linspace(0, 1, levels)), "target") if callable(target) else target
    if weights.shape[-1] != levels:
        raise ValueError(
            f"target has {weights.shape[-1]} weights, but the image has {levels} levels; "
            f"pass {levels} weights, a density function, or levels={weights.shape[-1]}"
        )
    return cumulative(weights)
