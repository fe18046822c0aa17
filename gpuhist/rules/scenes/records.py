"""What the rules are given, what they remember, and what they decide.

Brightness is in levels. Time is in smoothing times. A frame is summarized by the mean levels of a grid of cells, and an
edge is a difference between two neighbouring cells that stands above the noise.
"""

from dataclasses import dataclass
from typing import TypeAlias

#: A number that is always 0 or 1.
Flag: TypeAlias = float


@dataclass(slots=True)
class FrameStats:
    """The statistics of one frame."""

    #: The time since the frame before.
    elapsed: float = 0
    white: float = 0
    height: float = 0
    width: float = 0
    cell_count: float = 0
    #: The mean of the cells, and their mean distance from it.
    brightness: float = 0
    unevenness: float = 0
    #: The mean difference between neighbouring pixels, which bounds the noise.
    roughness: float = 0
    peak: float = 0
    #: The share of the picture that is much darker than when it began to darken.
    darkened: float = 0


@dataclass(slots=True)
class Change:
    """A frame against an earlier one. Live cells are those that are not black in either."""

    #: The mean difference of the cells, whatever its sign.
    distance: float = 0
    live_cells: float = 0
    #: Medians over the live cells: of their change, of its distance from that, and the same of their earlier level.
    shift: float = 0
    shift_spread: float = 0
    level: float = 0
    level_spread: float = 0
    edges_before: float = 0
    edges_now: float = 0
    #: Edges that both have, in one direction; and how many of those have about the same height.
    edges_shared: float = 0
    edges_kept: float = 0
    #: Of the shared edges: how many more grew than shrank, and their total heights.
    edges_grown: float = 0
    height_before: float = 0
    height_now: float = 0


@dataclass(slots=True)
class BarSigns:
    """What a frame's rows, or its columns, show of black bars."""

    #: The picture between two clear bars. Both are 0 if there are none.
    start: float = 0
    stop: float = 0
    #: Whether the scene's own bars are still black; and whether the picture still has a straight edge at one of them.
    still_black: Flag = 0
    still_edged: Flag = 0


@dataclass(slots=True)
class Scene:
    """The state. The anchor is the last frame that entered the averages: the frame before, unless that was held."""

    started: Flag = 0
    #: Whether epochs, and the pauses that end a darkening, keep to the video's own clock rather than count from the
    #: last cut. A frame's result then does not depend on where the video was begun.
    on_clock: Flag = 0
    #: How many frames are held since the anchor, and the time since it.
    held: float = 0
    held_time: float = 0
    #: Whether one of the held frames shows another picture.
    held_cut: Flag = 0
    anchor_black: Flag = 0
    last_black: Flag = 0
    last_brightness: float = 0
    #: The step of brightness out of black, while the picture has stood still since; and the frames since then.
    step_from_black: float = 0
    frames_since_black: float = 0
    #: The distance from frame to frame, and the share of edges lost: the last two of each, and the usual one.
    motion: float = 0
    earlier_motion: float = 0
    usual_motion: float = 0
    loss: float = 0
    earlier_loss: float = 0
    usual_loss: float = 0
    #: The picture between the bars.
    top: float = 0
    bottom: float = 0
    left: float = 0
    right: float = 0
    #: The age of the current epoch; and its age at the anchor.
    age: float = 0
    anchor_age: float = 0
    #: The time for which the frames have not changed at all.
    frozen_time: float = 0
    #: How much the exposure was followed in the last frame, and on average in the last few.
    last_follow: float = 0
    usual_follow: float = 0
    #: While the picture darkens: its lowest brightness so far, how often that fell, and the time since it did.
    low: float = 0
    falls: float = 0
    time_since_fall: float = 0
    #: In a fade: the highest brightness since its lowest, and the time since the fade last moved.
    fading: Flag = 0
    high: float = 0
    time_since_move: float = 0
    #: Whether the scene came up from black, and is still coming up.
    rising: Flag = 0


@dataclass(slots=True)
class Plan:
    """What to do with one frame."""

    #: The weights of the averages, which `moving_average` defines. These five come first.
    keep: float = 0
    follow: float = 0
    taper: float = 0
    new_epoch: Flag = 0
    #: The frame stays out of the averages, since it may be a flash.
    held: Flag = 0
    top: float = 0
    bottom: float = 0
    left: float = 0
    right: float = 0
    black: Flag = 0
    #: The frame shows another picture than the anchor; and another than the frame before.
    cut: Flag = 0
    new_picture: Flag = 0
    #: The cut was `CUT_DELAY` frames ago, where it looked like the start of a fade.
    late_cut: Flag = 0
    #: The frame shows the scene again, after a flash.
    returned: Flag = 0
    #: The averages start afresh.
    restart: Flag = 0
    #: The frame's cells are stored, so that later frames can tell how far they have darkened.
    starts_darkening: Flag = 0
    fading: Flag = 0
    falling: Flag = 0
    brightness: float = 0
    time_since_anchor: float = 0
    #: What the result is multiplied by.
    factor: float = 1


@dataclass(slots=True)
class Dimmer:
    """The state that carries a fade into the result."""

    #: The mean of the last result, and of its source.
    last_result: float = 0
    last_source: float = 0
    fading: Flag = 0
    #: The result's brightness over the source's when the fade began.
    gain: float = 0
    #: The anchor's factor.
    factor: float = 0
