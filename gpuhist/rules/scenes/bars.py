"""Black bars: one rectangle for a whole scene."""

from .records import BarSigns, Flag, FrameStats, Plan, Scene


def bar_edge(found: float, signs: BarSigns, own: float, none: float, reconsider: Flag, may_appear: Flag) -> float:
    """Place one side of the picture: where this frame shows a bar (`found`), where the scene has it (`own`), or at
    `none`.
    """
    if signs.stop > 0 and (reconsider or (may_appear and own == none)):
        return found
    # Bars go on into a new scene that shows an edge of them. A subtitle may hide the other.
    if signs.still_black and (signs.still_edged or not reconsider):
        return own
    return none


def place_bars(frame: FrameStats, rows: BarSigns, columns: BarSigns, scene: Scene, plan: Plan) -> None:
    """Bars are decided where a scene begins, and last until picture shows in them. A fade from black begins slowly."""
    reconsider = not plan.black and (plan.cut or scene.anchor_black)
    plan.top = bar_edge(rows.start, rows, scene.top, 0.0, reconsider, scene.rising)
    plan.bottom = bar_edge(rows.stop, rows, scene.bottom, frame.height, reconsider, scene.rising)
    plan.left = bar_edge(columns.start, columns, scene.left, 0.0, reconsider, scene.rising)
    plan.right = bar_edge(columns.stop, columns, scene.right, frame.width, reconsider, scene.rising)
    if plan.top != scene.top or plan.left != scene.left or plan.bottom != scene.bottom or plan.right != scene.right:
        plan.restart = not plan.held
    if not plan.held:
        scene.top = plan.top
        scene.bottom = plan.bottom
        scene.left = plan.left
        scene.right = plan.right
