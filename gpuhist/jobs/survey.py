"""Reading all inputs before any is enhanced, for `--pool all`."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from ..io.formats import is_video_name, still_format
from .history import common_range
from .plan import Task
from .pools import Pools
from .settings import Settings
from .still import count_still


def pool_all(tasks: Sequence[Task], settings: Settings) -> None:
    """Fill `settings.pools`. A file that cannot be read is left out, and fails when its turn comes."""

    def is_still(task: Task) -> bool:
        return not is_video_name(task.destination) and still_format(task.sources[0]) is not None

    def count(pools: Pools) -> None:
        for task in tasks:
            with contextlib.suppress(OSError, ValueError):
                if is_still(task):
                    count_still(task.sources[0], settings, pools)
                else:
                    from .video import count_video

                    count_video(task.sources, settings, pools, lambda done, total: None)

    stills: list[Path] = [task.sources[0] for task in tasks if not is_video_name(task.sources[0])]
    settings.pools = Pools(together=True)
    settings.pools.finite_range = common_range(stills, settings)
    if settings.adapts:
        settings.pools.filled(count)
