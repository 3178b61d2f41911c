"""Keys that follow from the running test's name, so that a failure can be run again.

The tests' ComfyUIs load this file as a node pack too. They learn the test's name from the file that TEST_FILE names.
"""

import os
import random
import secrets
from functools import cache
from pathlib import Path

TEST_FILE = "ANCHORMARK_TEST_FILE"
KEY_BYTES = 32
NODE_CLASS_MAPPINGS = {}

system_bytes = secrets.token_bytes


@cache
def generator(test):
    return random.Random(test)


def current():
    return generator(Path(os.environ[TEST_FILE]).read_text("utf-8"))


def token_bytes(count=None):
    """Only keys: the names of drafts must still differ between processes."""
    return current().randbytes(count) if count == KEY_BYTES else system_bytes(count)


secrets.token_bytes = token_bytes
