"""Checking and converting the histograms and targets that users pass in."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends import Backend
from ..backends.select import backend_for, get_backend, requested
from ..base.arrays import Array, as_array, device_of, module_of, on_device, to_host
from ..base.scale import MAX_LEVELS, code_type


def weights_of(value: Any, name: str, *, empty: bool = False) -> Array:
    """Rows of 2 to 65,536 finite weights, none negative. A row of zeros is refused, unless `empty`."""
    weights = as_array(value, name)
    if weights.dtype.kind not in "biuf" or weights.ndim == 0 or not 2 <= weights.shape[-1] <= MAX_LEVELS:
        raise ValueError(
            f"{name} has shape {weights.shape} and dtype {weights.dtype}; "
            f"pass one real weight for each of 2 to {MAX_LEVELS} levels, on the last axis"
        )
    if on_device(weights) and weights.dtype.kind != "f":
        return weights  # checking counts on a device would wait for it
    weights = to_host(weights)
    bad = weights[~np.isfinite(weights) | (weights < 0)]
    if bad.size:
        raise ValueError(f"{name} holds {bad[0]}; pass finite weights of 0 or more")
    if not empty and not weights.any(axis=-1).all():
        raise ValueError(f"{name} is all zeros; give at least one level some weight")
    return weights


def values_at(function: Callable[[Any], Any], places: Array) -> Array:
    try:
        return np.broadcast_to(function(places), places.shape)
    except (TypeError, ValueError):  # written for one number at a time
        return np.array([function(place) for place in places.tolist()])


def cumulative(weights: Array) -> Array:
    """Cumulative shares along the last axis. Rows end at exactly 1."""
    if on_device(weights):
        with device_of(weights):
            running = weights.cumsum(axis=-1)
            return running / running[..., -1:].clip(1)
    # What each addition rounds away is added back (Knuth's two-sum). That keeps 65,536 equal weights within the tie
    # margin of their true shares.
    weights = weights.astype(np.float64)
    running = np.cumsum(weights, axis=-1)
    before = np.concatenate([np.zeros_like(running[..., :1]), running[..., :-1]], axis=-1)
    added = running - before
    running += np.cumsum((before - (running - added)) + (weights - added), axis=-1)
    return np.maximum.accumulate(running, axis=-1) / running.max(axis=-1, keepdims=True)


def tables_for(histogram: Any, name: str | None, build: Callable[[Backend, Array], Array]) -> Array:
    """`build(backend, int64 counts of shape (rows, L))`, in the histogram's shape and where it lives."""
    given = as_array(histogram, "histogram")
    counts = weights_of(given, "histogram", empty=True)
    if counts.dtype.kind == "f":
        # Scaling by a power of two turns shares into counts and leaves whole counts exact.
        _, exponent = np.frexp(counts.sum(axis=-1, keepdims=True, dtype=np.float64))
        counts = np.ceil(np.ldexp(counts.astype(np.float64), 36 - exponent) - 0.5).clip(counts > 0)
    backend = backend_for(requested(name), given, given.size) or get_backend("numpy")  # a few tables repay no compile
    with device_of(given):
        if math.prod(given.shape) == 0:
            return module_of(given).empty(given.shape, code_type(given.shape[-1]))
        rows = backend.put(counts.astype(np.int64, order="C").reshape(-1, given.shape[-1]))
        tables = build(backend, rows).reshape(given.shape)
        return module_of(given).asarray(tables if on_device(given) else to_host(tables))
