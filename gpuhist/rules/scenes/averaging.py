"""The weights of the moving averages.

An exponential average never quite forgets, and a steep curve turns the least remainder into several levels. So time is
cut into epochs, and what the last epoch left is tapered to nothing over this one. Nothing older than two epochs counts.

When the exposure of the whole picture changes, old statistics no longer fit it, and would add the flicker that an
unsmoothed step takes out. So on such a frame an average may move as far as the frame's own statistic did.
"""

from math import floor, sqrt

from .records import Change, FrameStats, Plan, Scene

EPOCH = 2.5
#: In a chain, each step's average goes on moving until the one before has settled. So where frames repeat exactly,
#: whatever is left of them all is tapered away between these two times.
FROZEN = 4.0
SETTLED = 5.5
#: Changes of exposure, as shares of the picture's contrast: too small to follow, and so large that the past is useless.
SLIGHT_CHANGE = 0.0025
GREAT_CHANGE = 0.25
#: The source flickers if its exposure changed in most of about this many frames.
FLICKER_FRAMES = 4.0
#: A median shift counts if it is this many spreads over the root of the count: over three standard errors.
SIGNIFICANT = 6.4


def exposure_change(frame: FrameStats, change: Change) -> float:
    """How far the whole picture brightened, as a share of its contrast. 0 if noise or motion could explain it."""
    result = 0.0
    if abs(change.shift) * sqrt(change.live_cells) > SIGNIFICANT * change.shift_spread:
        result = change.shift / (change.level_spread + 0.5 * frame.roughness + 0.01)
    # Where most of the frame is background, the exposure shows only in the edges.
    if abs(change.edges_grown) > max(0.5 * change.edges_shared, 3 * sqrt(change.edges_shared)):
        gain = change.height_now / change.height_before - 1
        if abs(gain) > abs(result):
            result = gain
    return result


def how_far_to_follow(exposure: float, scene: Scene, plan: Plan) -> float:
    follow = 1 - SLIGHT_CHANGE / max(abs(exposure), SLIGHT_CHANGE)
    if not plan.held:
        scene.usual_follow += (follow - scene.usual_follow) / FLICKER_FRAMES
    # To follow some frames of a flickering source and not others would make the picture jump between two curves.
    if scene.usual_follow > 0.5:
        follow = 1.0
    elif scene.held and not plan.returned:
        follow = max(follow, scene.last_follow)
    scene.last_follow = follow
    return follow


def first_age(period: float, scene: Scene) -> float:
    """The age at which a period starts anew: 0, or the time since the clock's last multiple of that period."""
    return scene.age - period * floor(scene.age / period) if scene.on_clock else 0.0


def weigh(frame: FrameStats, last: Change, exposure: float, scene: Scene, plan: Plan) -> None:
    """Set the plan's weights. `exposure` is the change since the anchor."""
    if plan.returned and not scene.on_clock:  # the time of a flash does not count
        scene.age = scene.anchor_age
    scene.age += frame.elapsed
    scene.frozen_time = 0.0 if last.distance else scene.frozen_time + frame.elapsed
    plan.follow = how_far_to_follow(exposure, scene, plan)
    plan.keep = max(1 - (exposure / GREAT_CHANGE) * (exposure / GREAT_CHANGE), 0.0)
    if plan.cut or plan.restart or scene.age >= 2 * EPOCH:
        plan.keep = 0.0
    elif scene.frozen_time > FROZEN:
        left = max(SETTLED - scene.frozen_time, 0.0)
        plan.keep *= left / (left + frame.elapsed) if left else 0.0
    plan.taper = 1.0
    if plan.held:
        return
    plan.keep /= 1 + frame.elapsed * (1 + 0.5 * frame.elapsed)  # near exp(elapsed), and the same on every backend
    if plan.keep == 0:
        scene.age = first_age(EPOCH, scene)
    elif scene.age >= EPOCH:
        scene.age -= EPOCH
        plan.new_epoch = 1.0
        plan.taper = 0.0
    else:
        plan.taper = (EPOCH - scene.age) / (EPOCH - scene.anchor_age)
    scene.anchor_age = scene.age
