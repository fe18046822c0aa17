"""The scale of data that declares none: its range, but for a few samples that lie very far from the rest."""

from collections.abc import Callable, Iterable

import numpy as np

from ...base.arrays import Array

#: The bulk of the data is all but this share at each end.
_TAIL = 0.001
#: A sample is an outlier if it lies so many of the bulk's widths beyond it. The bulk then keeps about 2,000 levels.
_FENCE = 16
#: About the most samples of a page that the bulk is judged from.
_SAMPLES = 1 << 18


def data_range(pages: Callable[[], Iterable[Array]]) -> tuple[float, float]:
    """`pages` gives each page's finite values. It is called a second time if there are outliers."""
    ends, bulk = [], []
    for values in (values for values in pages() if values.size):
        some = np.sort(values[:: values.size // _SAMPLES | 1])
        tail = min(max(int(len(some) * _TAIL), 1), (len(some) - 1) // 2)
        ends += [values.min().item(), values.max().item()]
        bulk += [some[tail].item(), some[-1 - tail].item()]
    if not ends:
        return 0.0, 1.0
    reach = _FENCE * (max(bulk) - min(bulk))
    low, high = np.float64(min(bulk) - reach), np.float64(max(bulk) + reach)
    if reach and (min(ends) < low or max(ends) > high):
        within = (values[(values >= low) & (values <= high)] for values in pages())
        ends = [end.item() for values in within if values.size for end in (values.min(), values.max())]
    return min(ends), max(ends)
