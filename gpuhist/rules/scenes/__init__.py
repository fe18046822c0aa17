"""What smoothing decides about each frame of a video: cuts, flashes, fades, bars and the weights of its averages."""

from . import averaging, bars, events, fades, frame, records

#: Each uses only those before it.
MODULES = (records, events, bars, averaging, fades, frame)
