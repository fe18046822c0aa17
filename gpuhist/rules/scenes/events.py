"""Black frames, cuts and flashes.

A sudden change is held out of the averages for up to three frames. If the scene comes back it was a flash, and the
averages never knew of it. If not, it is a cut or a change within the scene. Meanwhile each frame is shown as it needs
to be, so no frame waits for a later one.
"""

from math import sqrt

from .records import Change, Flag, FrameStats, Plan, Scene

#: A frame with no structure is black if it is this dark and this smooth, as shares of white. Otherwise it is a texture.
BLACK_BRIGHTNESS = 0.08
BLACK_ROUGHNESS = 0.025
#: Or if it is smoother than this, in levels, so that it holds only rounding errors.
FLAT_ROUGHNESS = 0.5
#: Structure is cells that differ by this many times their noise, or a peak this many times the roughness.
UNEVEN_ABOVE_NOISE = 2.0
PEAK_ABOVE_NOISE = 12.0
#: What rounding and codecs leave in a black frame, in levels: in its cells, and in single pixels.
UNEVEN_FLOOR = 0.15
PEAK_FLOOR = 4.0

#: A change is sudden if it is this many times the usual one. A pan or a fade changes each frame about alike.
SUDDEN = 2.5
#: The longest flash, in frames; and in smoothing times, so that the averages settle in time.
FLASH_FRAMES = 3.0
FLASH_TIME = 3.0
#: A picture is another one if it lost this share of the edges, of which it needs a few to tell.
CUT_LOSS = 0.55
FEWEST_EDGES = 6.0
#: A loss is sudden if it is this much above the usual one.
SUDDEN_LOSS = 0.4
#: A sudden change of brightness by this factor counts as a cut too.
LEAP = 1.6
#: After black, a picture is a cut if it is this bright at once, or has such a peak. If dimmer, it begins a fade.
CUT_FROM_BLACK = 0.125
PEAK_FROM_BLACK = 0.5
#: But if it came with a step this large, and stands still for this many frames, it was a cut after all.
STEP_FROM_BLACK = 0.02
CUT_DELAY = 2.0
#: At the dark end of a fade, a level more or less makes or breaks most edges. Below this peak, there is no cut.
FAINT_PEAK = 0.1


def cell_noise(frame: FrameStats) -> float:
    """The standard deviation of a cell's mean, if all roughness is noise."""
    return 0.9 * frame.roughness * sqrt(frame.cell_count / (frame.height * frame.width))


def is_black(frame: FrameStats) -> Flag:
    """Whether the frame has no picture. A flat frame of any brightness, as in a fade to white, counts too."""
    dark = frame.brightness < BLACK_BRIGHTNESS * frame.white and frame.roughness < BLACK_ROUGHNESS * frame.white
    uneven = frame.unevenness > UNEVEN_ABOVE_NOISE * cell_noise(frame) + UNEVEN_FLOOR
    peaked = frame.peak - frame.brightness > PEAK_ABOVE_NOISE * frame.roughness + PEAK_FLOOR
    return (dark or frame.roughness < FLAT_ROUGHNESS) and not uneven and not peaked


def edge_loss(frame: FrameStats, change: Change) -> float:
    """The share of edges that vanished.

    It is taken of the frame with fewer, so an object that comes or goes loses none.
    """
    count = min(change.edges_before, change.edges_now)
    if max(change.edges_before, change.edges_now) > frame.cell_count:  # over half of all: that is no mere object
        count = max(change.edges_before, change.edges_now)
    if count < FEWEST_EDGES:
        return 0.0
    return 1 - change.edges_kept / count


def is_leap(change: Change) -> Flag:
    before = change.level + 1
    after = change.level + change.shift + 1
    return after > LEAP * before or before > LEAP * after


def is_late_cut(frame: FrameStats, scene: Scene, plan: Plan) -> Flag:
    """Whether a step out of black that looked like the start of a fade has stood still, and so was a cut."""
    step = abs(frame.brightness - scene.last_brightness)
    scene.frames_since_black += 1
    if scene.last_black and not plan.black and not plan.new_picture and not plan.returned:
        scene.step_from_black = step
        scene.frames_since_black = 0.0
    elif 4 * step > scene.step_from_black or plan.new_picture or scene.held:
        scene.step_from_black = 0.0
    return scene.frames_since_black == CUT_DELAY and scene.step_from_black > STEP_FROM_BLACK * frame.white


def find_events(frame: FrameStats, last: Change, anchor: Change, scene: Scene, plan: Plan) -> None:
    """Set the plan's `black`, `cut`, `new_picture`, `late_cut`, `held`, `returned` and `restart`."""
    plan.black = is_black(frame)
    if not scene.held:
        scene.usual_motion = max(scene.motion, scene.earlier_motion)
        scene.usual_loss = max(scene.loss, scene.earlier_loss)
    still = SUDDEN * scene.usual_motion + 0.5 * cell_noise(frame)
    sudden = last.distance > still
    loss = edge_loss(frame, last)

    if plan.black:
        plan.new_picture = sudden and not scene.last_black and not scene.fading
    elif scene.last_black:
        lit = abs(frame.brightness - scene.last_brightness) > CUT_FROM_BLACK * frame.white
        plan.new_picture = lit or frame.peak - frame.brightness > PEAK_FROM_BLACK * frame.white
    else:
        redrawn = loss > CUT_LOSS and (sudden or loss > scene.usual_loss + SUDDEN_LOSS)
        if not scene.fading:
            plan.new_picture = redrawn or (sudden and is_leap(last))
        elif frame.peak > FAINT_PEAK * frame.white:
            plan.new_picture = redrawn and sudden

    if scene.held:
        near = anchor.distance <= still + scene.held * scene.usual_motion and anchor.distance <= last.distance
        same = edge_loss(frame, anchor) <= CUT_LOSS and not is_leap(anchor) and plan.black == scene.anchor_black
        plan.returned = near and same
    plan.late_cut = is_late_cut(frame, scene, plan)
    if plan.returned:
        plan.new_picture = 0.0
    elif scene.started and not plan.late_cut:
        plan.cut = plan.new_picture or scene.held_cut
        begins = plan.new_picture or (sudden and not scene.anchor_black)
        in_time = scene.held < FLASH_FRAMES and scene.held_time + frame.elapsed <= FLASH_TIME
        plan.held = (begins or scene.held > 0) and in_time
    else:
        plan.cut = 1.0
    plan.restart = not plan.held and (plan.cut or plan.black or scene.anchor_black)

    # A flash says nothing of how much the scene moves, but the frames before and after it do.
    scene.earlier_motion = scene.usual_motion if plan.returned else scene.motion
    scene.earlier_loss = scene.usual_loss if plan.returned else scene.loss
    scene.motion = (anchor.distance if plan.returned else last.distance) * scene.started
    scene.loss = scene.usual_loss if plan.returned else loss * scene.started
