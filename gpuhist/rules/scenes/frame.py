"""All the rules for one frame, in order."""

from .averaging import exposure_change, weigh
from .bars import place_bars
from .events import find_events
from .fades import find_fade
from .records import BarSigns, Change, FrameStats, Plan, Scene


def plan_frame(
    frame: FrameStats, last: Change, anchor: Change, rows: BarSigns, columns: BarSigns, scene: Scene, plan: Plan
) -> None:
    """Fill in the plan, and advance the scene. The frame is compared with the `last` one and with the `anchor`."""
    plan.brightness = frame.brightness
    plan.time_since_anchor = scene.held_time + frame.elapsed
    exposure = exposure_change(frame, anchor)
    find_events(frame, last, anchor, scene, plan)
    place_bars(frame, rows, columns, scene, plan)
    weigh(frame, last, exposure, scene, plan)
    find_fade(frame, exposure, scene, plan)

    scene.started = 1.0
    scene.last_black = plan.black
    scene.last_brightness = frame.brightness
    scene.held = scene.held + 1 if plan.held else 0.0
    scene.held_time = plan.time_since_anchor if plan.held else 0.0
    scene.held_cut = plan.held and plan.cut
    if not plan.held:
        scene.anchor_black = plan.black
