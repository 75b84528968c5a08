"""The user's own folder for what can be fetched or made again."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder() -> Path:
    return Path(os.environ.get("MACROZOO_CACHE") or user_cache_path("macrozoo"))
