"""Protect in the real ComfyUI, as an API client meets it."""

import io
import json
import shutil

import pytest
from PIL import Image
from video_graphs import BUILDERS, h3_still, read_latent

from anchormark_core import InputError, Verifier, find_readers, load_picture
from anchormark_core.graphs.node_types import STOCK, NodeType
from anchormark_core.graphs.wiring import TESTERS
from anchormark_core.keys.key import Key
from anchormark_core.keys.store import KeyStore
from anchormark_core.protecting.setting import FILE_NAME
from anchormark_core.research.bench.comfy_client import GraphError
from anchormark_core.research.bench.comfy_graphs import Graph, Sampling
from anchormark_core.research.bench.sources.comfyui import ComfySource

from helpers import KEY, MESSAGE, UNMARKED, add_protect, latents, pipeline, warnings_of

SEAL = "anchormark-seal-1"
SETTING = "/anchormark/api/protection"


@pytest.fixture(autouse=True)
def output(server, demo_and_paint_readers):
    """The folder that these tests save into. Each leaves the setting off."""
    shutil.rmtree(folder := server.base / "output" / "protect", ignore_errors=True)
    yield folder
    (server.home / FILE_NAME).unlink(missing_ok=True)


def make_graph(prefix, seed=1, **sampling):
    """The prefix keeps ComfyUI from taking the saver's result from its cache."""
    graph = pipeline(**{"steps": 4, **sampling})
    del graph.nodes[graph.key[0]]
    image = graph.add_vae_decode(graph.sample(graph.model, seed))
    return graph, graph.add("SaveImage", images=image, filename_prefix=f"protect/{prefix}")


def send(client, graph, **fields):
    answer = json.loads(client.request("/prompt", json.dumps({"prompt": graph.nodes, **fields}).encode()))
    return client.wait(answer["prompt_id"])


def last_event(history):
    return history["status"]["messages"][-1]


def read_messages(folder):
    verifier = Verifier([KEY], [*find_readers("demo"), *find_readers("sd3")], search="none")
    return {path.name.split("_")[0]: verifier.verify(load_picture(path)).message for path in folder.glob("*.png")}


def turn_on(client, message=MESSAGE):
    return json.loads(client.request(SETTING, json.dumps({"key_name": "test", "message": message}).encode()))


def test_one_node_marks_the_noise_and_the_files_graph_gives_the_same_picture(client, output):
    graph, saver = make_graph("one")
    protect = add_protect(graph)
    outputs = client.run(graph)
    (plan,), (sealed,) = outputs[protect.id]["results"], outputs[SEAL]["results"]
    assert plan["outputs"] == [{"node": saver.id, "title": "SaveImage", "by": [SEAL], "text": "sealed."}]
    assert (sealed["message"], sealed["family"], read_messages(output)) == (MESSAGE, "demo", {"one": MESSAGE})
    saved = Image.open(io.BytesIO(client.download(outputs[saver.id]["images"][0])))
    again = Graph()
    again.nodes = json.loads(saved.text["prompt"], parse_constant=pytest.fail)
    again.nodes[saver.id]["inputs"]["filename_prefix"] = "protect/again"
    history = send(client, again)
    assert history["prompt"][2].keys() == again.nodes.keys() > graph.nodes.keys()
    assert Image.open(io.BytesIO(client.download(history["outputs"][saver.id]["images"][0]))).tobytes() == saved.tobytes()
    assert KEY.reveal().hex() not in json.dumps(history) + saved.text["prompt"]


def test_caching_still_works_and_no_model_is_loaded_again(server, client):
    def run(seed, **choices):
        graph, _ = make_graph("cached", seed)
        add_protect(graph, **choices)
        start = len(server.log)
        history = send(client, graph)
        cached = dict(history["status"]["messages"])["execution_cached"]["nodes"]
        ran = {node["class_type"] for name, node in history["prompt"][2].items() if name not in cached}
        return ran - {"AnchorMarkProtect"}, "Requested to load" in server.log[start:]

    run(11)
    assert run(11) == (set(), False)
    assert run(11, strength="gentle") == ({"AnchorMarkSeal", "SaveImage"}, False)
    assert run(12) == ({"KSampler", "VAEDecode", "AnchorMarkSeal", "SaveImage"}, False)


def test_a_fault_in_our_handler_stops_the_whole_job(server, client, output):
    graph, saver = make_graph("fault")
    add_protect(graph)
    for fields in ({}, {"partial_execution_targets": [saver.id]}):
        with pytest.raises(GraphError, match="400.*could not be protected.*ZeroDivisionError.*fault of AnchorMark"):
            send(client, graph, meddle="plant a fault", **fields)
    assert not output.exists() and client.get("/queue")["queue_running"] == []


def test_a_deleted_key_stops_the_job_also_after_it_was_cached_or_queued(server, client, output):
    store = KeyStore(server.home)
    store.add("doomed", Key.generate())
    graph, saver = make_graph("doomed")
    add_protect(graph, key_name="doomed", record=False)
    client.run(graph)
    shutil.rmtree(output)
    graph.nodes[saver.id]["inputs"]["filename_prefix"] = "protect/later"
    blocker = client.queue(make_graph("blocker", steps=10_000)[0])
    waiting = client.queue(graph)
    store.path("doomed").unlink()
    with pytest.raises(GraphError, match="400.*There is no key named 'doomed'"):
        client.run(graph)
    while not client.get(f"/history/{blocker}"):
        client.request("/interrupt", json.dumps({"prompt_id": blocker}).encode())
    event, details = last_event(client.wait(waiting))
    assert event == "execution_error" and "no key named 'doomed'" in details["exception_message"] and not output.exists()


def test_a_run_of_only_the_selected_output_is_protected_and_reported(client, output):
    graph, saver = make_graph("chosen")
    graph.add("SaveImage", **{**graph.nodes[saver.id]["inputs"], "filename_prefix": "protect/other"})
    protect = add_protect(graph)
    assert protect.id in send(client, graph, partial_execution_targets=[saver.id])["outputs"]
    assert read_messages(output) == {"chosen": MESSAGE}


@pytest.mark.parametrize("meddle", ["drop unlinked nodes", "raise", "restore", "add a saver"])
def test_another_handler_before_or_after_ours_undoes_nothing(client, output, meddle):
    graph, _ = make_graph(name := meddle.split()[0])
    add_protect(graph)
    send(client, graph, meddle=meddle)
    assert read_messages(output) == dict.fromkeys([name, "added"] if meddle == "add a saver" else [name], MESSAGE)


@pytest.mark.parametrize(("is_partial", "ending"), [(False, "execution_error"), (True, "execution_interrupted")])
def test_a_handler_that_gets_the_last_word_stops_the_job(server, client, output, is_partial, ending):
    graph, saver = make_graph("undone", seed=21)
    add_protect(graph)
    start = len(server.log)
    history = send(client, graph, meddle="restore in the end", partial_execution_targets=[saver.id] if is_partial else None)
    assert last_event(history)[0] == ending and "Another node pack is the likely cause" in server.log[start:]
    assert not output.exists()


def test_a_workflow_that_comfyui_would_refuse_is_still_refused(client):
    graph, saver = make_graph("invalid", sampler="no such sampler")
    add_protect(graph)
    with pytest.raises(GraphError, match="400.*value_not_in_list"):
        client.queue(graph)
    del graph.nodes[saver.id]
    with pytest.raises(GraphError, match="400.*nothing to protect"):
        client.queue(graph)


def test_a_saver_that_seal_cannot_reach_stops_the_job_until_it_is_left_alone(server, client, output):
    graph, saver = make_graph("beside")
    poster = graph.add("PostToGallery", bundle=graph.add("Bundle", image=graph.nodes[saver.id]["inputs"]["images"])[0])
    protect = add_protect(graph)
    with pytest.raises(GraphError, match=f"400.*PostToGallery .node {poster.id}.: it may save or upload"):
        client.run(graph)
    assert not output.exists()
    graph.nodes[protect.id]["inputs"]["leave_alone"] = poster.id
    assert any("NOT sealed" in warning for warning in warnings_of(server, lambda: client.run(graph)))
    assert read_messages(output).keys() == {"beside", "uploaded"}


def test_where_the_noise_cannot_carry_a_mark_seal_paints_one_and_says_why(client, output):
    graph, _ = make_graph("painted", sampler="restless", width=384, height=384)
    add_protect(graph)
    (sealed,) = client.run(graph)[SEAL]["results"]
    assert sealed["action"] == "painted" and "'restless' draws noise of its own" in sealed["report"]
    assert read_messages(output) == {"painted": MESSAGE}


def test_a_wired_message_an_ancestral_sampler_an_upscale_and_a_detailer(client, output):
    graph = pipeline(steps=4, sampler="euler_ancestral", width=256, height=256)
    larger = graph.sample(graph.model, 2, graph.upscale_latent(graph.sample(graph.model, 1), 2), 0.6)
    image = graph.add("Detailer", image=graph.add_vae_decode(larger), model=graph.model, positive=graph.positive, seed=1)[0]
    graph.add("SaveImage", images=image, filename_prefix="protect/passes")
    add_protect(graph, graph.add("StringConcatenate", string_a="job", string_b="7", delimiter=" ")[0])
    assert client.run(graph)[SEAL]["results"][0]["family"] == "demo" and read_messages(output) == {"passes": "job 7"}


@pytest.mark.parametrize("count", [1, 5])
def test_frames_that_go_to_video_combine_are_sealed_as_one_clip(client, count):
    graph = Graph()
    frames = graph.add("RepeatImageBatch", image=client.load(graph, load_picture(UNMARKED)), amount=count)[0]
    saver = graph.add("VHS_VideoCombine", images=frames, frame_rate=8)
    add_protect(graph, strength="strong", record=False)
    outputs = client.run(graph)
    (sealed,) = outputs[SEAL]["results"]
    assert sealed["message"] == MESSAGE and sealed["video"] and outputs[saver.id]["frames"] == [count]


@pytest.mark.parametrize(("kind", "build"), [*BUILDERS.items(), ("h3", h3_still)], ids=[*BUILDERS, "h3 still"])
def test_todays_models_as_their_templates_run_them(client, kind, build):
    graph = pipeline(model=f"exact {kind}", sampler="euler_ancestral", steps=3, cfg=1, scheduler="simple")
    add_protect(graph)
    (latent,) = latents(client, graph, build(graph, graph.model, 1))
    assert read_latent(latent).message == MESSAGE and (latent.shape[2] == 1) == (build is h3_still)


def test_wans_two_models_carry_one_mark(client):
    graph = pipeline(model="film", sampler="euler_ancestral", steps=6, cfg=1)
    graph.latent = graph.add("EmptyHunyuanLatentVideo", width=320, height=256, length=17, batch_size=1)[0]
    low_noise = graph.add("ModelSamplingSD3", model=graph.add("TestModel", kind="film")[0], shift=1.0)[0]
    last = graph.sample_with_refiner(graph.model, low_noise, 1)
    add_protect(graph)
    first, second = map(read_latent, latents(client, graph, graph.nodes[last[0]]["inputs"]["latent_image"], last))
    assert second.message == MESSAGE and first.nonce == second.nonce


def test_the_setting_protects_what_is_generated_and_leaves_a_loaded_file_alone(server, client, output):
    graph, _ = make_graph("made")
    graph.add("SaveImage", images=client.load(graph, load_picture(UNMARKED)), filename_prefix="protect/loaded")
    assert turn_on(client) == client.get(SETTING) == {"on": True, "key_name": "test", "message": MESSAGE}
    (warning,) = warnings_of(server, lambda: client.run(graph))
    assert "may be someone else's" in warning and read_messages(output) == {"made": MESSAGE, "loaded": None}

    graph, _ = make_graph("own")
    add_protect(graph, "its own")
    client.run(graph)
    assert read_messages(output)["own"] == "its own"
    with pytest.raises(InputError, match="would mark the unmarked controls"):
        ComfySource(client, Sampling(), ["day"], "test", "demo", 0)
    text = Graph()
    text.add("PreviewAny", source=text.add("PrimitiveString", value="a")[0])
    assert send(client, text)["prompt"][2].keys() == text.nodes.keys()


def test_a_setting_that_cannot_be_followed_stops_the_job(server, client, output):
    graph, _ = make_graph("setting")
    for fields, words in (({"key_name": "absent"}, "no key named"), ({"message": " "}, "Give a 'message'")):
        with pytest.raises(GraphError, match=f"400.*{words}"):
            client.request(SETTING, json.dumps({"key_name": "test", "message": "m", **fields}).encode())
    assert client.get(SETTING) == {"on": False}
    turn_on(client)
    with pytest.raises(GraphError, match="400.*planted"):
        send(client, graph, meddle="plant a fault")
    (server.home / FILE_NAME).write_text("{")
    with pytest.raises(GraphError, match="400.*setting that protects every workflow cannot be read"):
        client.run(graph)
    assert "damaged" in client.get(SETTING)["problem"] and not output.exists()


def check_setup(client, graph):
    graph.add("AnchorMarkCheckSetup")
    outputs = client.run(graph)
    report = "\n".join(outputs[f"anchormark-check-{name}"]["text"][0] for name in ("computer", "output"))
    return outputs["anchormark-check-output"]["results"][0], report


def test_the_check_of_the_set_up_saves_and_records_nothing_and_its_report_is_safe(server, client, output):
    graph, saver = make_graph("checked", prompt="forest")
    graph.add(
        "SaveImage",
        images=graph.add("ImageInvert", image=graph.add("ImageInvert", image=saver[0])[0])[0],
        filename_prefix="protect/b",
    )
    graph.nodes = dict(reversed(graph.nodes.items()))
    add_protect(graph)
    records = client.get("/anchormark/api/ledger")["records"]
    result, report = check_setup(client, graph)
    assert result["has_noise_mark"] and result["all_read"] and "Pass 1: BaseModel" in report and "turned by 30°" in report
    assert [
        secret for secret in (MESSAGE, "forest", KEY.fingerprint, "test", "protect/", server.base.name) if secret in report
    ] == []
    assert not output.exists() and client.get("/anchormark/api/ledger")["records"] == records


def test_the_shipped_table_is_comfyuis_own(client):
    table = client.get("/object_info")
    ours = {kind: info for kind, info in table.items() if info["category"].startswith("AnchorMark")}
    research = {kind for kind, info in ours.items() if info["category"] != "AnchorMark"} - {"AnchorMarkSettings"}
    assert research | {"AnchorMarkVerify", "AnchorMarkCalibrate"} == TESTERS
    is_pinned = client.get("/system_stats")["system"]["comfyui_version"] == "0.30.0"
    stock = {kind: info for kind, info in table.items() if is_pinned and not info["python_module"].startswith("custom_nodes")}
    stale = [kind for kind, info in (stock | ours).items() if STOCK.get(kind) != NodeType.from_info(info)]
    assert stale == [], "run: python scripts/dev.py stock_nodes"
