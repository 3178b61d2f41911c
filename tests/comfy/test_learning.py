"""Learning a model that has no reader: by the prompts that the offer's button queues, and by the button itself."""

import asyncio
import json
from dataclasses import replace

import aiohttp
import pytest
from playwright.sync_api import expect
from video_graphs import marked_clip, wan_5b

from anchormark_core import Verifier, find_readers, load_clip, load_picture
from anchormark_core.keys.families import known_families
from anchormark_core.readers.store import save_readers
from anchormark_core.research.bench.comfy_graphs import Graph

from browser import launch_frontend
from helpers import KEY, MESSAGE, OTHER_KEY, add_protect, pipeline, results, warnings_of
from visitor import need_chromium
from workflows import furnish, give_message, load_workflows

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def nothing_learned(server, paint_reader, tmp_path):
    """Each test starts without outputs or a reader for any of its models, the demo included, and leaves none."""
    folders = {server.base / "output": tmp_path / "output", server.home / "readers": tmp_path / "readers"}
    for folder, aside in folders.items():
        folder.mkdir(parents=True, exist_ok=True)
        folder.rename(aside)
        folder.mkdir()
    yield
    for folder, aside in folders.items():
        folder.rename(aside.with_name(f"new-{aside.name}"))
        aside.rename(folder)


def offers_of(server, graph):
    """What a browser is offered while the graph runs."""

    async def listen():
        async with aiohttp.ClientSession() as session, session.ws_connect(f"{server.client.url}/ws") as socket:
            await asyncio.to_thread(server.client.run, graph)
            events = []
            while True:
                try:
                    message = await socket.receive(0.3)
                except asyncio.TimeoutError:
                    return [each["data"] for each in events if each["type"] == "anchormark.offer"]
                events += [json.loads(message.data)] if isinstance(message.data, str) else []

    return asyncio.run(listen())


def as_graph(nodes):
    graph = Graph()
    graph.nodes = nodes
    return graph


def take_up(client, offer):
    """Each step's result."""
    steps = [{**offer, "state": "running"}]
    while steps[-1]["state"] == "running":
        steps.append(client.run(as_graph(steps[-1]["prompt"]))["anchormark-learn"]["results"][0])
    return steps[1:]


def saved(server):
    return sorted(path for path in (server.base / "output").rglob("*") if path.is_file())


def deep_picture(seed, marked=True, **sampling):
    graph = pipeline(model="deep", steps=6, cfg=1, **{"width": 448, "height": 448, **sampling})
    picture = graph.add_vae_decode(graph.sample(graph.add_marked_model(MESSAGE) if marked else graph.model, seed))
    return graph, picture


def save_picture(graph, picture):
    return graph.add("SaveImage", images=picture, filename_prefix="learning")


def test_runs_teach_a_reader_and_an_earlier_marked_picture_becomes_readable(server, client):
    graph, picture = deep_picture(1, sampler="euler_ancestral")
    save_picture(graph, picture)
    before = graph.verify(graph.rotate_image(picture, 25), search="quick")
    (offer,) = offers_of(server, graph)
    assert "no reader" in offer["text"] and not results(client, graph, before)[0]["detected"]

    files, steps = saved(server), take_up(client, offer)
    assert [each["state"] for each in steps] == ["running"] * 3 + ["learned"] and saved(server) == files
    kinds = {node["class_type"] for node in steps[0]["prompt"].values()}
    assert kinds.isdisjoint(["AnchorMarkApply", "AnchorMarkKey", "SaveImage", "AnchorMarkVerify"])
    assert "3 unmarked runs" in steps[-1]["text"] and min(steps[-1]["scores"]) > 40

    (reader,) = find_readers("deep", [server.home / "readers"])
    assert (reader.latent_space, reader.cell, reader.channels) == ("Deep", 16, 64)
    (after,) = client.run(as_graph(steps[-1]["prompt"]))[before.id]["results"]
    assert (after["message"], after["family"]) == (MESSAGE, "deep") and abs(after["correction"]["angle"] - 25) < 0.2
    graph, picture = deep_picture(2)
    preview = graph.preview(picture)
    assert not offers_of(server, graph)
    pixels = client.fetch_pictures(client.run(graph)[preview.id])[0]
    assert not Verifier([OTHER_KEY], [reader], search="none").verify(pixels).detected


def test_a_protected_graph_on_a_model_that_nobody_here_trained_is_learned_and_read_after_a_turn(server, client, trained_model):
    """160 px is the least at which a turn is looked for."""
    graph = pipeline(width=160, height=160, cfg=1.0, steps=4)
    graph.nodes["1"] = {"class_type": "TestTrainedModel", "inputs": {"name": trained_model}}
    picture = graph.add_vae_decode(graph.sample(graph.model, 1))
    graph.preview(picture)
    add_protect(graph, strength="gentle")
    (offer,) = offers_of(server, graph)
    last = take_up(client, offer)[-1]
    save_picture(graph, picture)
    assert client.run(graph)["anchormark-seal-1"]["results"][0]["action"] != "painted"
    (path,) = saved(server)
    graph = pipeline()
    turned = graph.rotate_image(client.load(graph, load_picture(path)), 25)
    (found,) = results(client, graph, graph.verify(turned, search="rotation"))
    assert (found["message"], found["family"]) == (MESSAGE, last["family"])
    assert found["correction"]["angle"] == pytest.approx(25, abs=0.5)


def test_only_the_check_of_the_set_up_offers_to_learn_a_model_that_its_shipped_reader_does_not_fit(server, client, request):
    """Another VAE's reader is shipped under the demo model's name."""
    (reader,) = find_readers("sd15")
    wrong = save_readers(
        [replace(reader, name="demo", fine=replace(reader.fine, weights=reader.fine.weights.roll(1, 0)))], server.shipped_readers
    )
    request.addfinalizer(wrong.unlink)
    graph = pipeline(steps=4, width=384, height=384)
    save_picture(graph, graph.add_vae_decode(graph.sample(graph.model, 1)))
    add_protect(graph, strength="gentle", record=False)
    assert offers_of(server, graph) == []
    graph.add("AnchorMarkCheckSetup")
    (offer,) = offers_of(server, graph)
    assert "the shipped reader for DemoLatent" in offer["text"]
    checked = client.run(as_graph(take_up(client, offer)[-1]["prompt"]))["anchormark-check-output"]
    assert checked["results"][0]["has_noise_mark"] and "reader a learned one" in checked["text"][0]


def test_earlier_outputs_spare_the_runs_but_never_marked_ones_or_another_models(server, client):
    for seed, marked in ((1, False), (2, False), (3, True), (4, True)):
        graph, picture = deep_picture(seed, marked)
        save_picture(graph, picture)
        client.run(graph)
    other = pipeline(steps=2, width=128, height=128)
    save_picture(other, other.add_vae_decode(other.sample(other.model, 5)))
    client.run(other)
    graph, picture = deep_picture(6)
    graph.preview(picture)
    (offer,) = offers_of(server, graph)
    assert "from 2 of your earlier outputs and 1 unmarked run " in take_up(client, offer)[-1]["text"]

    graph, picture = deep_picture(7, marked=False)
    save_picture(graph, picture)
    client.run(graph)
    (only,) = take_up(client, offer)
    assert "from 3 of your earlier outputs." in only["text"] and only["family"] == "deep-2" and "prompt" not in only


def test_a_batch_teaches_in_one_run_and_seal_names_the_reader_or_offers_again_if_that_finds_nothing(server, client):
    graph, picture = deep_picture(1, batch=3)
    first = graph.add("ImageFromBatch", image=picture, batch_index=0, length=1)[0]
    seal = graph.add("AnchorMarkSeal", image=first, key=graph.key, message=MESSAGE, strength="gentle", record=False)
    graph.preview(seal[0])
    offers = []
    assert not warnings_of(server, lambda: offers.extend(offers_of(server, graph)))
    steps = take_up(client, offers[0])
    (sealed,) = client.run(as_graph(steps[-1]["prompt"]))[seal.id]["results"]
    assert len(steps) == 2 and sealed["learned_reader"] == "deep"
    assert "Keep a backup" in sealed["report"] and "learn the model again" in sealed["report"]

    graph, picture = deep_picture(2)
    other_vae = graph.add("ImageInvert", image=picture)[0]
    graph.preview(
        graph.add("AnchorMarkSeal", image=other_vae, key=graph.key, message=MESSAGE, strength="gentle", record=False)[0]
    )
    (offer,) = offers_of(server, graph)
    assert "another VAE" in offer["text"]
    _, last = take_up(client, offer)
    assert "'deep' reads this model" in last["text"] and last["final"] and len(list((server.home / "readers").iterdir())) == 1
    assert "deep" in known_families([server.home], [KEY])[KEY.fingerprint]


def test_a_latent_that_is_enlarged_for_an_unmarked_pass_teaches_no_wrong_cell(server, client):
    graph, _ = deep_picture(1)
    first = graph.sample(graph.add_marked_model(MESSAGE), 2)
    graph.preview(graph.add_vae_decode(graph.upscale_latent(first, 1.5)))
    last = take_up(client, offers_of(server, graph)[0])[-1]
    assert "resized after the last marked pass" in last["text"] and not last["final"]


def test_a_detailer_after_the_sampler_is_passed_over(server, client):
    graph, picture = deep_picture(1, batch=3)
    graph.preview(
        graph.add(
            "Detailer",
            image=picture,
            positive=graph.positive,
            model=graph.add_marked_model(MESSAGE, if_it_cannot_mark="warn"),
            seed=1,
        )[0]
    )
    steps = take_up(client, offers_of(server, graph)[-1])
    assert steps[-1]["state"] == "learned" and "Detailer" not in str(steps[0]["prompt"])


def test_a_model_that_ignores_its_noise_gets_no_reader(server, client):
    graph = pipeline(model="deaf", steps=3, cfg=1, width=384, height=384)
    graph.preview(graph.add_vae_decode(graph.sample(graph.add_marked_model(MESSAGE), 1)))
    last = take_up(client, offers_of(server, graph)[0])[-1]
    assert last["state"] == "failed" and last["final"] and "ignores its noise" in last["text"] and "Seal" in last["text"]
    assert not list((server.home / "readers").iterdir())


def test_a_graph_that_decodes_nothing_and_an_offer_that_has_ended_say_so(server, client):
    graph, _ = deep_picture(1)
    graph.add("SaveLatent", samples=graph.sample(graph.add_marked_model(MESSAGE), 2), filename_prefix="learning")
    graph.nodes = {name: node for name, node in graph.nodes.items() if node["class_type"] != "VAEDecode"}
    (offer,) = offers_of(server, graph)
    assert "Add VAE Decode" in take_up(client, offer)[-1]["text"]
    offer["prompt"]["anchormark-learn"]["inputs"]["offer"] = "gone"
    assert "Run your graph again" in take_up(client, offer)[-1]["text"]


def save_clip(graph, latent):
    video = graph.add("CreateVideo", images=graph.add_vae_decode(latent), fps=24)[0]
    return graph.add("SaveVideo", video=video, filename_prefix="learning", format="auto", codec="auto")


def test_two_stages_with_sound_a_custom_guider_and_a_stochastic_sampler(server, client):
    graph, latent = marked_clip("exact ltx2", "euler_ancestral", length=17)
    save_clip(graph, latent)
    last = take_up(client, offers_of(server, graph)[-1])[-1]
    (reader,) = find_readers(last["family"], [server.home / "readers"])
    assert (reader.latent_space, reader.cell, reader.channels, reader.frame_map.cycle) == ("LTXAV", 32, 128, (8,))
    (earlier,) = saved(server)
    assert Verifier([KEY], [reader], search="none").verify_clip(load_clip(earlier)).message == MESSAGE


def test_a_video_model_is_learned_from_its_saved_clips(server, client):
    for seed in range(3):
        graph = pipeline(model="exact wan-5b", steps=5, cfg=1, scheduler="simple")
        save_clip(graph, wan_5b(graph, graph.model, seed, length=9))
        client.run(graph)
    graph, latent = marked_clip("exact wan-5b", seed=9, length=9)
    found = graph.verify(graph.add_vae_decode(latent), search="none", frame_rate=24)
    (only,) = take_up(client, offers_of(server, graph)[0])
    assert "from 3 of your earlier outputs." in only["text"] and "on 3 clips" in only["text"]
    assert results(client, graph, found)[0]["message"] == MESSAGE


def test_one_click_leads_from_the_warning_to_a_picture_that_is_kept_and_read(server, tmp_path):
    need_chromium()
    furnish(server)
    with launch_frontend(server.client.url, 1600, 900) as page:
        page.open(load_workflows()["1 First run"])
        give_message(page)
        assert page.run() == "execution_success"
        page.wait_for_text("The picture changed by")
        panel = page.page.locator(".anchormark-offer")
        expect(panel).to_contain_text("no reader for this model")
        page.page.screenshot(path=tmp_path / "offer.png")
        panel.get_by_role("button", name="Learn this model").click()
        expect(panel.get_by_role("progressbar")).to_be_visible()
        expect(panel).to_contain_text("left out of the fit score", timeout=180_000)
        page.wait_for_text("No pixel was changed")
        page.wait_for_text('Message read: "© AnchorMark"[^]*Reader: demolatent')
        page.page.screenshot(path=tmp_path / "learned.png")
