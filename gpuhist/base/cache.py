"""Where what is compiled is kept."""

import os
from pathlib import Path


def cache_folder() -> Path:
    named = os.environ.get("GPUHIST_CACHE")
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(named) if named else Path(base or os.path.expanduser("~/.cache"), "gpuhist")
