import inspect
import json
import math
from contextlib import suppress
from pathlib import Path

import pytest
import torch
from click.testing import CliRunner
from PIL import Image
from safetensors.torch import load
from scipy import stats

from anchormark_core import Key, Verifier, find_readers, load_key
from anchormark_core.cli import main
from anchormark_core.research.bench.comfy_graphs import Graph, Pipeline, Sampling

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
V1 = ROOT / "tests" / "fixtures" / "v1"
V2 = ROOT / "tests" / "fixtures" / "v2"
V3 = ROOT / "tests" / "fixtures" / "v3"
V4 = ROOT / "tests" / "fixtures" / "v4"
SHAPED = ROOT / "tests" / "fixtures" / "shaped-paint-1"
VIDEO = ROOT / "tests" / "fixtures" / "video-1"
READER_3 = ROOT / "tests" / "fixtures" / "reader-3"
RELEASE_1_0 = ROOT / "tests" / "fixtures" / "release-1.0"
RELEASE_1_1 = ROOT / "tests" / "fixtures" / "release-1.1"
REPEATABLE = ROOT / "tests" / "repeatable.py"
KEY_FILE, MARKED, UNMARKED = V1 / "test.key", V1 / "marked.png", V1 / "unmarked.jpg"
MESSAGE = "© Anchor 锚"
KEY, OTHER_KEY = load_key(KEY_FILE), Key(bytes(32))
CPU = torch.device("cpu")

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real pictures and the official vector are not at hand")


def noise(*shape, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed))


def correlation(a, b):
    return float(torch.corrcoef(torch.stack([a.flatten(), b.flatten()]).double())[0, 1])


def marked_image():
    return Image.open(MARKED).convert("RGB")


def demo_verifier(key=KEY, **options):
    return Verifier([key], find_readers("demo"), **options)


def command(*arguments):
    """Run `anchormark`. A traceback fails the test."""
    apart = {"mix_stderr": False} if "mix_stderr" in inspect.signature(CliRunner).parameters else {}  # before Click 8.2
    result = CliRunner(**apart).invoke(main, [str(each) for each in arguments], catch_exceptions=False)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def make_link(link, target):
    """Whether it was made. Windows allows links only to some users, and Wine only pretends to make them."""
    with suppress(OSError, NotImplementedError):
        link.symlink_to(target)
    return link.is_symlink()


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def pipeline(settings=None, model=None, **sampling):
    """On the demo model, or on one of comfy/helper_nodes.py."""
    graph = Pipeline(Sampling(**sampling), "test", settings)
    if model:
        graph.nodes["1"] = {"class_type": "TestModel", "inputs": {"kind": model}}
    return graph


def add_protect(graph, message=MESSAGE, **choices):
    return graph.add("AnchorMarkProtect", **{"key_name": "test", "message": message, **choices})


def results(client, graph, *nodes):
    """The first result of each node."""
    outputs = client.run(graph)
    return [outputs[node.id]["results"][0] for node in nodes]


def latents(client, graph, *links):
    savers = [graph.add("SaveLatent", samples=link, filename_prefix="latents/test") for link in links]
    outputs = client.run(graph)
    return [load(client.download(outputs[saver.id]["latents"][0]))["latent_tensor"] for saver in savers]


def through_noise(cells, score, seed=1):
    share = score / cells.numel() ** 0.5
    return share * cells + (1 - share**2) ** 0.5 * noise(*cells.shape, seed=seed)


def assert_white_gaussian(cells):
    values, sigma = cells.flatten().double().numpy(), cells.numel() ** -0.5
    assert abs(values.mean()) < 4 * sigma and abs(values.var() - 1) < 4 * math.sqrt(2) * sigma
    assert abs(stats.skew(values)) < 4 * math.sqrt(6) * sigma and abs(stats.kurtosis(values)) < 4 * math.sqrt(24) * sigma
    assert stats.kstest(values, "norm").pvalue > 1e-3
    spectrum = torch.fft.fftn(cells.double(), dim=(-3, -2, -1)).abs().square()
    every_lag = torch.fft.ifftn(spectrum, dim=(-3, -2, -1)).real.flatten()[1:] / cells.numel()
    assert every_lag.abs().max() < 6 * sigma


def custom_pass(graph, model, noise=None, sampler=None, latent=None):
    """SamplerCustomAdvanced on this model, with the graph's own noise and sampler unless others are given."""
    plain, graph.model = graph.model, model
    sampled = graph.sample_noise(noise or graph.add("RandomNoise", noise_seed=1)[0], latent)
    graph.model = plain
    if sampler:
        graph.nodes[sampled[0]]["inputs"]["sampler"] = sampler
    return sampled


def warnings_of(server, work):
    """What the pack warns of while `work` runs."""
    start = len(server.log)
    work()
    return [line.partition("AnchorMark: ")[2] for line in server.log[start:].splitlines() if "AnchorMark: " in line]


def released_graph(nodes):
    """An API graph under the test key and without its outputs, and its sampler's latent."""
    graph = Graph()
    outputs = ("SaveImage", "PreviewImage", "AnchorMarkVerify", "PayloadDecode")
    graph.nodes = {name: node for name, node in nodes.items() if node["class_type"] not in outputs}
    next(node for node in nodes.values() if node["class_type"] == "AnchorMarkKey")["inputs"]["name"] = "test"
    return graph, next([name, 0] for name, node in nodes.items() if node["class_type"] in ("KSampler", "SamplerCustomAdvanced"))
