"""Protect finishes the files of ComfyUI's own savers."""

import hashlib
import json
import shutil

import pytest
from PIL import Image

from anchormark_core import Ledger, Verifier, check, load_picture
from anchormark_core.protecting.setting import FILE_NAME
from anchormark_core.publishing.certificates import FOLDER, make_certificate, save_certificate
from anchormark_core.research.bench.comfy_client import GraphError
from anchormark_core.research.bench.comfy_graphs import Graph

from evidence import READERS
from helpers import KEY, MESSAGE, UNMARKED, add_protect, pipeline, warnings_of
from outputs import ask_c2pa, ask_exiftool

ASKED = {"label": "generated", "creator": "Studio <1>", "without_workflow": True, "sign": True}
SETTING = "/anchormark/api/protection"


@pytest.fixture(autouse=True)
def output(server, demo_and_paint_readers):
    save_certificate(server.home, make_certificate("Studio"))
    shutil.rmtree(folder := server.base / "output" / "publish", ignore_errors=True)
    yield folder
    shutil.rmtree(server.home / FOLDER, ignore_errors=True)
    (server.home / FILE_NAME).unlink(missing_ok=True)


def make_graph(seed, **sampling):
    graph = pipeline(**{"steps": 4, **sampling})
    del graph.nodes[graph.key[0]]
    return graph, graph.add_vae_decode(graph.sample(graph.model, seed))


def list_records(client):
    return {record["name"]: record for record in client.get("/anchormark/api/ledger?search=publish/")["records"][::-1]}


def assert_finished(server, client, path):
    tags = ask_exiftool(path)
    assert tags["XMP-iptcExt:DigitalSourceType"].endswith("/trainedAlgorithmicMedia") and tags["XMP-dc:Creator"] == "Studio <1>"
    assert b"class_type" not in path.read_bytes() and not [tag for tag in tags if "Prompt" in tag or "Workflow" in tag]
    assert ask_c2pa(path)["validation_state"] == "Valid"
    record = list_records(client)[f"publish/{path.name}"]
    assert record["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest() and not record["pending"]
    lead = check(Verifier([KEY], READERS, search="none"), path, Ledger(server.home / "ledger.sqlite")).lead
    assert (lead.message, lead.ledger.kind) == (MESSAGE, "same")


def test_each_picture_of_a_batch_is_finished_and_recorded_also_when_seal_is_cached(server, client, output):
    graph, image = make_graph(71, batch=2)
    saver = graph.add("SaveImage", images=image, filename_prefix="publish/a")
    preview = graph.add("PreviewImage", images=image)
    protect = add_protect(graph, **ASKED)
    count = client.get("/anchormark/api/ledger")["count"]
    outputs = client.run(graph)
    assert [result["signed"] for result in outputs[saver.id]["anchormark_finished"]] == [True, True]
    assert "anchormark_finished" not in outputs[preview.id] and client.get("/anchormark/api/ledger")["count"] == count + 2
    assert "each file is labelled, cleared of its workflow and signed" in outputs[protect.id]["text"][0]
    client.run(graph)
    assert len(paths := sorted(output.iterdir())) == 2
    graph.nodes[protect.id]["inputs"]["rights"] = "All rights reserved"
    graph.nodes[saver.id] = {
        "class_type": "SaveImageAdvanced",
        "inputs": {
            "images": image,
            "filename_prefix": "publish/b",
            "format": "png",
            "format.bit_depth": "16-bit",
            "format.input_color_space": "sRGB",
        },
    }
    client.run(graph)
    assert len(paths := sorted(output.iterdir())) == 4
    for path in paths:
        assert_finished(server, client, path)


def test_a_changed_choice_saves_again_and_with_none_the_saver_is_as_it_was(client, output):
    graph, image = make_graph(72)
    graph.add("SaveImage", images=image, filename_prefix="publish/a")
    protect = add_protect(graph, label="edited")
    client.run(graph)
    first = Image.open(output / "a_00001_.png")
    again = Graph()
    again.nodes = json.loads(first.text["prompt"])
    again.nodes[protect.id]["inputs"]["label"] = "none"
    client.run(again)
    second = Image.open(output / "a_00002_.png")
    assert "compositeWith" in first.text["XML:com.adobe.xmp"] and second.text.keys() == {"prompt"}


def test_clips_are_finished_and_what_cannot_be_is_said_before_anything_is_saved(server, client, output):
    graph = Graph()
    frames = graph.add("RepeatImageBatch", image=client.load(graph, load_picture(UNMARKED)[:, 96:416, 96:416]), amount=3)[0]
    options = {"images": frames, "fps": 8}
    graph.add("SaveAnimatedPNG", filename_prefix="publish/png", compress_level=1, **options)
    graph.add("SaveAnimatedWEBP", filename_prefix="publish/webp", lossless=True, quality=10, method="fastest", **options)
    graph.add("SaveWEBM", filename_prefix="publish/webm", codec="vp9", crf=20, **options)
    graph.add(
        "SaveVideo", video=graph.add("CreateVideo", **options)[0], filename_prefix="publish/mp4", format="auto", codec="auto"
    )
    graph.add("VHS_VideoCombine", images=frames, frame_rate=8)
    add_protect(graph, strength="strong", **ASKED)
    warnings = [warning for warning in warnings_of(server, lambda: client.run(graph)) if "NOT" in warning]
    assert len(warnings) == 2 and "will NOT be labelled or signed, since WebM" in warnings[0] and "own savers" in warnings[1]
    for name in ("png_00001_.png", "mp4_00001_.mp4"):
        assert_finished(server, client, output / name)
    assert ask_c2pa(output / "webp_00001_.webp")["validation_state"] == "Valid"
    assert not any(b"class_type" in path.read_bytes() for path in output.iterdir()) and len(list_records(client)) >= 4


def test_a_node_between_your_own_seal_and_the_saver_does_not_lose_the_record(server, client, output):
    graph = Graph()
    frames = graph.add("RepeatImageBatch", image=client.load(graph, load_picture(UNMARKED)[:, 90:410, 96:416]), amount=3)[0]
    key = graph.add("AnchorMarkKey", name="test", create_if_missing=False)[0]
    seal = graph.add("AnchorMarkSeal", image=frames, key=key, message=MESSAGE, strength="strong", frame_rate=8)
    video = graph.add("CreateVideo", images=seal[0], fps=8)[0]
    graph.add("SaveVideo", video=video, filename_prefix="publish/own", format="auto", codec="auto")
    add_protect(graph, **ASKED)
    client.run(graph)
    assert_finished(server, client, output / "own_00001_.mp4")


def test_a_file_that_cannot_be_finished_stops_the_run_and_stays(server, client, output):
    graph, image = make_graph(73)
    graph.add("SaveImage", images=image, filename_prefix="publish/a")
    add_protect(graph, **ASKED)
    blocker, blocked = make_graph(74, steps=10_000)
    blocker.add("PreviewImage", images=blocked)
    blocking, waiting = client.queue(blocker), client.queue(graph)
    shutil.rmtree(server.home / FOLDER)
    with pytest.raises(GraphError, match="400.*no certificate to sign with"):
        client.run(graph)
    while not client.get(f"/history/{blocking}"):
        client.request("/interrupt", json.dumps({"prompt_id": blocking}).encode())
    event, details = client.wait(waiting)["status"]["messages"][-1]
    assert event == "execution_error" and "publish/a_00001_.png was saved, and is NOT labelled" in details["exception_message"]
    assert [path.name for path in output.iterdir()] == ["a_00001_.png"]


def test_the_setting_finishes_every_workflows_files(server, client, output):
    answer = json.loads(client.request(SETTING, json.dumps({"key_name": "test", "message": MESSAGE, **ASKED}).encode()))
    assert answer.items() >= ASKED.items()
    graph, image = make_graph(75)
    graph.add("SaveImage", images=image, filename_prefix="publish/a")
    client.run(graph)
    assert_finished(server, client, output / "a_00001_.png")
    with pytest.raises(GraphError, match="400.*'label' must be one of"):
        client.request(SETTING, json.dumps({"key_name": "test", "message": MESSAGE, "label": "ai"}).encode())
