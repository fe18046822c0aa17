"""The decisions about each frame, made from a few numbers that summarize it.

This code stands once for all backends. It runs as it is on the host, and `backends/cuda/runtime/translate.py` turns it
into CUDA C++. So it keeps to a small part of Python: floats, the records of `records.py`, `if`, arithmetic, and `abs`,
`min`, `max` and `sqrt`. Those round alike everywhere. A flag is a float that is 0 or 1.
"""

from . import averaging, bars, events, fades, frame, records

#: In the order in which they use one another.
MODULES = (records, events, bars, averaging, fades, frame)
