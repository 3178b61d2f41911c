import copy
import json
import shutil
import time

import pytest
import torch

from anchormark_core import Ledger, load_picture
from anchormark_core.keys.families import known_families
from anchormark_core.keys.store import KeyStore
from anchormark_core.research.bench.comfy_client import GraphError

from helpers import KEY, MARKED, MESSAGE, OTHER_KEY, UNMARKED, pipeline, results, warnings_of


def sealed_and_reposted(client, graph, image):
    """What Seal says, and what Verify reads from a repost of the saved file."""
    seal = graph.seal(image, MESSAGE)
    saver = graph.add("SaveImage", images=seal[0], filename_prefix="sealed")
    outputs = client.run(graph)
    later = pipeline()
    copy = later.add(
        "AnchorMarkAttack", image=client.load(later, client.fetch_pictures(outputs[saver.id])[0]), seed=4, edit="repost"
    )
    return outputs[seal.id]["results"][0], results(client, later, later.verify(copy[0]))[0]["message"]


def test_apply_and_seal_note_the_keys_families_and_verify_looks_hardest_for_them(server, client, demo_and_paint_readers):
    graph = pipeline(steps=4)
    key = graph.add("AnchorMarkKey", name="noted", create_if_missing=True)[0]
    apply = graph.add("AnchorMarkApply", model=graph.model, key=key, message=MESSAGE, if_it_cannot_mark="stop")
    graph.preview(graph.add_vae_decode(graph.sample(apply[0], 1)))
    client.run(graph)
    noted = KeyStore(server.home).load("noted")
    assert known_families([server.home], [noted]) == {noted.fingerprint: ["demo"]}

    graph = pipeline()
    key, plain = graph.add("AnchorMarkKey", name="noted", create_if_missing=False)[0], client.load(graph, load_picture(UNMARKED))
    graph.preview(graph.add("AnchorMarkSeal", image=plain, key=key, message=MESSAGE, strength="normal", record=False)[0])
    client.run(graph)

    for search, words in (("quick", "hardest for demo, painted"), ("deep", "every model family")):
        graph = pipeline()
        key, small = (
            graph.add("AnchorMarkKey", name="noted", create_if_missing=False)[0],
            client.load(graph, load_picture(UNMARKED)[:, :64, :64]),
        )
        verify = graph.add("AnchorMarkVerify", image=small, key=key, family="auto", search=search, false_positive_rate="1e-6")
        assert words in results(client, graph, verify)[0]["advice"]
    KeyStore(server.home).path("noted").unlink()


def test_a_strongly_marked_batch_passes_unchanged(client):
    graph = pipeline(batch=2, steps=10)
    apply = graph.add_marked_model(MESSAGE)
    image = graph.add_vae_decode(graph.sample(apply, 1))
    seal = graph.add("AnchorMarkSeal", image=image, key=[apply[0], 1], message=[apply[0], 2], strength="normal")
    before, after = graph.preview(image), graph.preview(seal[0])
    outputs = client.run(graph)
    assert torch.stack(client.fetch_pictures(outputs[before.id])).equal(torch.stack(client.fetch_pictures(outputs[after.id])))
    assert [(each["action"], each["psnr"], each["message"]) for each in outputs[seal.id]["results"]] == [
        ("kept", None, MESSAGE)
    ] * 2
    assert "Picture 2. The mark was there already. No pixel was changed." in outputs[seal.id]["text"][0]


@pytest.mark.parametrize(
    ("sampler", "build"),
    [
        ("euler", lambda g, m: g.sample(g.model, 2, g.upscale_latent(g.sample(m, 1), 1.5), 0.5)),
        ("euler", lambda g, m: g.sample(m, 2, g.sample(g.model, 1), 0.05)),
        ("restless", lambda g, m: g.sample(m, 1)),
    ],
    ids=["an unmarked hires pass", "a low denoise", "a sampler with its own noise"],
)
def test_a_pass_that_loses_the_mark_ends_read_and_does_not_stop(client, sampler, build, demo_and_paint_readers):
    graph = pipeline(sampler=sampler, steps=8, width=384, height=384)
    report, message = sealed_and_reposted(client, graph, graph.add_vae_decode(build(graph, graph.add_marked_model(MESSAGE))))
    assert report["action"] != "kept" and report["psnr"] > 40 and report["message"] == message == MESSAGE


def test_a_loaded_picture_ends_read_with_all_shipped_readers(client):
    graph = pipeline()
    report, message = sealed_and_reposted(
        client, graph, graph.add("LoadImage", image=client.upload(UNMARKED.read_bytes(), ".jpg"))[0]
    )
    assert (report["action"], message) == ("painted", MESSAGE)


def test_a_weak_mark_is_strengthened_with_less_change_than_a_fresh_one(client, demo_and_paint_readers):
    graph = pipeline()
    plain = graph.sample(graph.model, 1)
    weak = graph.sample(graph.add_marked_model(MESSAGE), 2, plain, 0.15)
    seals = [graph.seal(graph.add_vae_decode(latent), MESSAGE) for latent in (weak, graph.sample(graph.model, 2, plain, 0.15))]
    for seal in seals:
        graph.preview(seal[0])
    strengthened, fresh = results(client, graph, *seals)
    assert (strengthened["action"], strengthened["family"], fresh["action"]) == ("strengthened", "demo", "painted")
    assert strengthened["psnr"] > fresh["psnr"] and strengthened["margin"] > 1


def test_a_pass_that_was_let_through_stops_again_once_the_seal_is_gone(client, demo_and_paint_readers):
    graph = pipeline(steps=4)
    image = graph.add_vae_decode(graph.sample(graph.add_marked_model(MESSAGE), 2, graph.sample(graph.model, 1), 0.05))
    seal = graph.seal(image, MESSAGE)
    saver = graph.add("SaveImage", images=seal[0], filename_prefix="sealed")
    client.run(graph)
    del graph.nodes[seal.id]
    graph.nodes[saver.id]["inputs"]["images"] = image
    with pytest.raises(GraphError, match="cannot mark"):
        client.run(graph)


def test_alpha_is_kept(client, paint_reader):
    graph = pipeline()
    hole = graph.nodes[graph.mask_latent(graph.latent, 0.1)[0]]["inputs"]["mask"]
    cut_out = graph.add("JoinImageWithAlpha", image=client.load(graph, load_picture(UNMARKED)), alpha=hole)[0]
    split = graph.add("SplitImageWithAlpha", image=graph.seal(cut_out, MESSAGE)[0])
    previews = [graph.preview(graph.add("MaskToImage", mask=mask)[0]) for mask in (hole, split[1])]
    verify = graph.verify(split[0])
    outputs = client.run(graph)
    before, after = (client.fetch_pictures(outputs[node.id])[0] for node in previews)
    assert before.any() and before.equal(after) and outputs[verify.id]["results"][0]["message"] == MESSAGE


@pytest.mark.parametrize(
    ("picture", "message", "strength", "cause"),
    [
        (load_picture(UNMARKED)[:, :128, :128], MESSAGE, "check only", "does not carry your message"),
        (load_picture(MARKED), "someone else", "normal", "another message"),
        (torch.ones(3, 128, 128), MESSAGE, "normal", "blank"),
    ],
)
def test_a_picture_that_would_leave_without_the_message_stops_the_run(
    client, picture, message, strength, cause, demo_and_paint_readers
):
    graph = pipeline()
    graph.preview(graph.seal(client.load(graph, picture), message, strength)[0])
    with pytest.raises(GraphError, match=cause):
        client.run(graph)


def test_checking_lets_a_marked_picture_through(client):
    graph = pipeline()
    seal = graph.seal(client.load(graph, load_picture(MARKED)), MESSAGE, "check only")
    preview = graph.preview(seal[0])
    outputs = client.run(graph)
    assert outputs[seal.id]["results"][0]["action"] == "checked" and client.fetch_pictures(outputs[preview.id])[0].equal(
        load_picture(MARKED)
    )


def test_verify_shows_both_messages_of_a_picture_that_was_sealed_under_two_keys(client, demo_and_paint_readers):
    graph = pipeline()
    image = client.load(graph, load_picture(MARKED))
    for key, message in ((graph.key, MESSAGE), (graph.add_named_key("other"), "the agency")):
        image = graph.add("AnchorMarkSeal", image=image, key=key, message=message, strength="normal", record=False)[0]
    verify = graph.verify(image, search="none", try_all_keys=True)
    shown = client.run(graph)[verify.id]
    (result,), (text,) = shown["results"], shown["text"]
    assert len(result["findings"]) == 2 and f'"{MESSAGE}"' in text and '"the agency"' in text and "It also carries" in text
    assert {each["key_fingerprint"]: each["message"] for each in result["findings"]} == {
        KEY.fingerprint: MESSAGE,
        OTHER_KEY.fingerprint: "the agency",
    }


def test_seal_records_what_leaves_it_unless_told_not_to_and_verify_compares(server, client, paint_reader):
    ledger, message = Ledger(server.home / "ledger.sqlite"), "recorded"

    def sealed(**options):
        graph = pipeline()
        seal = graph.add(
            "AnchorMarkSeal",
            image=client.load(graph, load_picture(UNMARKED)),
            key=graph.key,
            message=message,
            strength="normal",
            **options,
        )
        saver = graph.add("SaveImage", images=seal[0], filename_prefix="sunset")
        outputs = client.run(graph)
        return outputs[seal.id], client.fetch_pictures(outputs[saver.id])[0]

    shown, picture = sealed(record=False)
    later = pipeline()
    verify = later.verify(client.load(later, picture))
    match, _ = later.add("PreviewAny", source=verify[6]), later.preview(verify[7])
    assert shown["results"][0]["record"] is None and client.run(later)[match.id]["text"][0] in ("", "unrecorded")

    shown = sealed()[0]
    assert "ledger keeps a small copy" in shown["text"][0] and client.run(later)[match.id]["text"] == ["same"]
    record = client.get("/anchormark/api/ledger")["records"][0]
    assert (record["name"], record["message"], record["id"]) == ("sunset_00002_.png", message, shown["results"][0]["record"])

    checking = pipeline()
    check = checking.seal(client.load(checking, picture.roll(1, 0)), message, "check only")
    checking.preview(check[0])
    assert results(client, checking, check)[0]["record"] is None, "it could be a forgery"

    whole = ledger.path.read_bytes()
    try:
        ledger.path.write_bytes(b"damaged" * 100)
        assert "not recorded" in sealed()[0]["text"][0] and results(client, later, verify)[0]["message"] == message
    finally:
        ledger.path.write_bytes(whole)


def test_a_message_that_does_not_fit_is_refused_before_anything_runs_and_an_empty_one_is_warned_of(server, client, paint_reader):
    def graph_with(message):
        graph = pipeline()
        graph.preview(graph.seal(client.load(graph, load_picture(UNMARKED)), message)[0])
        return graph

    with pytest.raises(GraphError, match="65 bytes long"):
        client.queue(graph_with("x" * 65))
    assert ["message is empty" in each for each in warnings_of(server, lambda: client.run(graph_with("")))] == [True]


def recording(client, message, **saving):
    """The picture carries the message already, so nothing is searched for in vain or painted."""
    graph = pipeline(steps=6)
    seal = graph.seal(graph.add_vae_decode(graph.sample(graph.add_marked_model(message), 1)), message)
    return graph, seal, graph.add("SaveImage", images=seal[0], **{"filename_prefix": "recorded/a", **saving})


def messages_in(server):
    return [each["message"] for each in Ledger(server.home / "ledger.sqlite").create().newest(1000)]


def test_a_cached_seal_does_not_report_a_record_that_was_forgotten(server, client, demo_and_paint_readers):
    graph, seal, _ = recording(client, "forgotten")
    first, again = (results(client, graph, seal)[0]["record"] for _ in range(2))
    assert first == again and Ledger(server.home / "ledger.sqlite").forget([first])
    assert results(client, graph, seal)[0]["record"] > first and messages_in(server).count("forgotten") == 1


@pytest.mark.parametrize("failing", ["a later picture", "the saver"])
def test_a_run_that_saves_nothing_leaves_no_record_and_its_repeat_has_one(server, client, failing, demo_and_paint_readers):
    graph, seal, saver = recording(client, failing)
    whole = copy.deepcopy(graph.nodes)
    if failing == "the saver":
        graph.nodes[saver.id]["inputs"]["filename_prefix"] = "../outside"
    else:
        inputs = graph.nodes[seal.id]["inputs"]
        inputs["image"] = graph.add("TestThenBlank", image=inputs["image"])[0]
    with pytest.raises(GraphError, match="outside|blank"):
        client.run(graph)
    deadline = time.monotonic() + 60
    while failing in messages_in(server) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert failing not in messages_in(server)
    graph.nodes = whole
    assert results(client, graph, seal)[0]["record"] and failing in messages_in(server)


def test_a_failure_after_the_save_keeps_the_record(server, client, demo_and_paint_readers):
    graph, seal, _ = recording(client, "saved")
    blank = graph.add("TestThenBlank", image=seal[0])[0]
    graph.preview(graph.add("AnchorMarkSeal", image=blank, key=graph.key, message="saved", strength="normal", record=False)[0])
    with pytest.raises(GraphError, match="blank"):
        client.run(graph)
    client.run(recording(client, "the next run")[0])
    assert "saved" in messages_in(server)


def test_verify_finds_a_copy_by_its_record_or_its_original_and_shows_a_likeness(client, paint_reader):
    plain = load_picture(UNMARKED).flip(1)
    graph = pipeline()
    seal = graph.add(
        "AnchorMarkSeal", image=client.load(graph, plain), key=graph.key, message="known", strength="normal", record=False
    )
    saver = graph.add("SaveImage", images=seal[0], filename_prefix="upside-down")
    (sealed,) = client.fetch_pictures(client.run(graph)[saver.id])

    def verified(picture, original=None, **inputs):
        later = pipeline()
        given = {} if original is None else {"original": client.load(later, original)}
        verify = later.verify(client.load(later, picture), search="none", **given, **inputs)
        texts = [later.add("PreviewAny", source=verify[each]) for each in (2, 8, 9)]
        comparison = later.preview(verify[7])
        outputs = client.run(later)
        return [outputs[each.id]["text"][0] for each in texts], outputs[verify.id] | outputs[comparison.id]

    assert verified(sealed.rot90(1, (1, 2)), sealed)[0] == ["known", "original", ""]
    with pytest.raises(GraphError, match="original's own message cannot be read"):
        verified(sealed, plain)
    graph.nodes[seal.id]["inputs"]["record"] = True
    client.run(graph)
    assert verified(sealed.rot90(1, (1, 2)))[0] == ["known", "ledger", ""]
    texts, shown = verified(plain)
    assert texts[:2] == ["", ""] and texts[2] and "a likeness, and not a mark" in shown["text"][0]
    assert client.fetch_pictures(shown)[0].shape[2] > 2 * 384

    later = pipeline()
    hole = later.add("SolidMask", value=1.0, width=150, height=150)[0]
    mask = later.add("SolidMask", value=0.0, width=512, height=512)[0]
    mask = later.add("MaskComposite", destination=mask, source=hole, operation="add", x=200, y=60)[0]
    assert results(client, later, later.verify(client.load(later, sealed), mask=mask))[0]["ledger"]["match"] == "altered"
    (holed := torch.ones(1, 512, 512))[:, 60:210, 200:350] = 0
    assert results(client, later, later.verify(client.load(later, torch.cat([sealed, holed]))))[0]["ledger"]["match"] == "altered"


def remark(graph, denoise, choice):
    """img2img from the marked picture, with a new message."""
    model = graph.add_marked_model("job 2")
    source = graph.add("VAEEncode", pixels=graph.add("LoadImage", image="marked.png")[0], vae=graph.vae)[0]
    seal = graph.seal(graph.add_vae_decode(graph.sample(model, 5, source, denoise)), "job 2")
    for node in (model[0], seal.id):
        graph.nodes[node]["inputs"]["if_it_has_another_message"] = choice
    graph.preview(seal[0])
    return seal


@pytest.mark.parametrize(("version", "stopper"), [(4, "KSampler"), (3, "AnchorMarkSeal")])
def test_an_old_message_that_outlasts_img2img_is_kept_or_refused_unquoted(
    server, client, version, stopper, demo_and_paint_readers
):
    shutil.copy(MARKED, server.base / "input")
    graph = pipeline(steps=4)
    graph.version = version
    remark(graph, 0.1, "stop")
    with pytest.raises(GraphError, match=f"{stopper}: .*already carries another message.*'keep'") as refusal:
        client.run(graph)
    assert "Anchor 锚" not in json.dumps(refusal.value.history, ensure_ascii=False)
    graph = pipeline(steps=4)
    graph.version = version
    (kept,) = results(client, graph, remark(graph, 0.1, "keep"))
    assert kept["message"] == MESSAGE and "keeps that one" in kept["report"]


def test_an_old_message_that_img2img_erases_gives_way_to_the_new(server, client, demo_and_paint_readers):
    shutil.copy(MARKED, server.base / "input")
    graph = pipeline(steps=8)
    assert results(client, graph, remark(graph, 0.8, "stop"))[0]["message"] == "job 2"
