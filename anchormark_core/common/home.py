"""The command's own folder. The nodes look in it too."""

import os
from pathlib import Path


def personal_home() -> Path:
    return Path(os.environ.get("ANCHORMARK_HOME") or os.path.expanduser("~/.anchormark"))
