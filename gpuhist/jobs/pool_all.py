"""Reading all inputs before any is enhanced, for `--pool all`."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from ..core.pool import Pool
from ..io.formats import is_video_name
from ..io.places import is_stream
from .history import common_range
from .plan import Task
from .settings import AllInputs, Settings
from .still import count_still


def with_all_inputs(tasks: Sequence[Task], settings: Settings) -> Settings:
    """The settings with `all_inputs` filled in. A file that cannot be read is left out, and fails in its own turn."""
    tasks = [task for task in tasks if not is_stream(task.sources[0])]
    stills = [task.still for task in tasks if not is_video_name(task.sources[0])]
    pool = Pool(together=True) if settings.enhance.takes_statistics else None
    settings = replace(settings, all_inputs=AllInputs(pool, common_range(stills, settings.read)))

    def count(pool: Pool) -> None:
        for task in tasks:
            with contextlib.suppress(Exception):
                if task.is_still_to_still():
                    count_still(task.still, settings, pool)
                else:
                    from .video.job import count_video

                    count_video(task.sources, settings, pool, lambda done, total: None)

    if pool:
        pool.filled(count)
    return settings
