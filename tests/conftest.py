import os
import random

import numpy as np
import pytest
import torch
from hypothesis import settings

from anchormark_core.research.bench.trial import FEATURE_MODEL
from anchormark_core.research.pixel_model import SMALL_MODEL
from anchormark_core.rewriting.video_encoder import keep_scheduling

import launching
import repeatable

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--scheme", action="append", default=[], help="A file with a scheme, to put under the contract tests.")


def pytest_itemcollected(item):
    if {"trained_model", "feature_model"} & set(item.fixturenames):
        item.add_marker("research")


@pytest.fixture(scope="session", autouse=True)
def no_personal_readers(tmp_path_factory):
    os.environ["ANCHORMARK_HOME"] = str(tmp_path_factory.mktemp("home"))


@pytest.fixture(scope="session", autouse=True)
def name_file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("running") / "test").touch()
    os.environ[repeatable.TEST_FILE] = str(path)
    return path


@pytest.fixture(autouse=True)
def repeatable_keys_and_seeds(name_file, request):
    name_file.write_text(request.node.nodeid, "utf-8")
    for seed in (random.seed, np.random.seed, torch.manual_seed):
        seed(0)


@pytest.fixture(autouse=True)
def ordinary_priority():
    """Some tests make AV1 files of their own."""
    with keep_scheduling():
        yield


@pytest.fixture(scope="session")
def launcher():
    return launching.start_launcher()


@pytest.fixture
def launch(launcher, tmp_path_factory):
    """Start `anchormark` with these arguments in a process of its own, which ends with the test at the latest."""
    started = []

    def start(*arguments):
        started.append(launching.Launched(launcher, tmp_path_factory.mktemp("launched"), arguments))
        return started[-1]

    yield start
    for each in started:
        each.kill()


@pytest.fixture
def authority(tmp_path_factory):
    from authority import run_authority

    with run_authority(tmp_path_factory.mktemp("authority")) as running:
        yield running


def download_or_skip(name, weights):
    """Return a model's name, once it is in the cache. Only a refused download skips the test."""
    from huggingface_hub import hf_hub_download

    try:
        for file in ("config.json", weights):
            hf_hub_download(name, file)
    except OSError as error:
        pytest.skip(f"{name} cannot be downloaded here: {type(error).__name__}")
    return name


@pytest.fixture(scope="session")
def trained_model():
    return download_or_skip(SMALL_MODEL, "diffusion_pytorch_model.safetensors")


@pytest.fixture(scope="session")
def feature_model():
    return download_or_skip(FEATURE_MODEL, "model.safetensors")
