import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def no_personal_readers(tmp_path_factory):
    os.environ["ANCHORMARK_HOME"] = str(tmp_path_factory.mktemp("home"))
