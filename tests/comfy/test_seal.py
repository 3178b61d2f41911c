import pytest
import torch

from anchormark_core import Ledger, load_picture
from anchormark_core.bench.comfy_client import GraphError
from anchormark_core.keys.families import known_families
from anchormark_core.keys.store import KeyStore

from helpers import MARKED, MESSAGE, UNMARKED, pipeline, results, warnings_of


def sealed_and_reposted(client, graph, image):
    """What Seal says, and what Verify reads from a repost of the saved file."""
    seal = graph.seal(image, MESSAGE)
    saver = graph.add("SaveImage", images=seal[0], filename_prefix="sealed")
    outputs = client.run(graph)
    later = pipeline()
    copy = later.add("AnchorMarkAttack", image=client.load(later, client.pictures(outputs[saver.id])[0]), seed=4, edit="repost")
    return outputs[seal.id]["results"][0], results(client, later, later.verify(copy[0]))[0]["message"]


def test_apply_and_seal_note_the_keys_families_and_verify_looks_hardest_for_them(server, client):
    graph = pipeline(steps=4)
    key = graph.add("AnchorMarkKey", name="noted", create_if_missing=True)[0]
    apply = graph.add("AnchorMarkApply", model=graph.model, key=key, message=MESSAGE, if_it_cannot_mark="stop")
    graph.preview(graph.decoded(graph.sample(apply[0], 1)))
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
    graph = pipeline(batch=2)
    apply = graph.marked_model(MESSAGE)
    image = graph.decoded(graph.sample(apply, 1))
    seal = graph.add("AnchorMarkSeal", image=image, key=[apply[0], 1], message=[apply[0], 2], strength="normal")
    before, after = graph.preview(image), graph.preview(seal[0])
    outputs = client.run(graph)
    assert torch.stack(client.pictures(outputs[before.id])).equal(torch.stack(client.pictures(outputs[after.id])))
    assert [(each["action"], each["psnr"], each["message"]) for each in outputs[seal.id]["results"]] == [
        ("kept", None, MESSAGE)
    ] * 2
    assert "Picture 2. The mark was there already. No pixel was changed." in outputs[seal.id]["text"][0]


@pytest.mark.parametrize(
    ("sampler", "build"),
    [
        ("euler", lambda g, m: g.sample(g.model, 2, g.upscaled(g.sample(m, 1), 1.5), 0.5)),
        ("euler", lambda g, m: g.sample(m, 2, g.sample(g.model, 1), 0.05)),
        ("restless", lambda g, m: g.sample(m, 1)),
    ],
    ids=["an unmarked hires pass", "a low denoise", "a sampler with its own noise"],
)
def test_a_pass_that_loses_the_mark_ends_read_and_does_not_stop(client, sampler, build):
    graph = pipeline(sampler=sampler)
    report, message = sealed_and_reposted(client, graph, graph.decoded(build(graph, graph.marked_model(MESSAGE))))
    assert report["action"] != "kept" and report["psnr"] > 40 and report["message"] == message == MESSAGE


def test_a_loaded_picture_ends_read(client):
    graph = pipeline()
    report, message = sealed_and_reposted(
        client, graph, graph.add("LoadImage", image=client.upload(UNMARKED.read_bytes(), ".jpg"))[0]
    )
    assert (report["action"], message) == ("painted", MESSAGE)


def test_a_weak_mark_is_strengthened_with_less_change_than_a_fresh_one(client):
    graph = pipeline()
    plain = graph.sample(graph.model, 1)
    weak = graph.sample(graph.marked_model(MESSAGE), 2, plain, 0.15)
    seals = [graph.seal(graph.decoded(latent), MESSAGE) for latent in (weak, graph.sample(graph.model, 2, plain, 0.15))]
    for seal in seals:
        graph.preview(seal[0])
    strengthened, fresh = results(client, graph, *seals)
    assert (strengthened["action"], strengthened["family"], fresh["action"]) == ("strengthened", "demo", "painted")
    assert strengthened["psnr"] > fresh["psnr"] and strengthened["margin"] > 1


def test_a_pass_that_was_let_through_stops_again_once_the_seal_is_gone(client):
    graph = pipeline(steps=4)
    image = graph.decoded(graph.sample(graph.marked_model(MESSAGE), 2, graph.sample(graph.model, 1), 0.05))
    seal = graph.seal(image, MESSAGE)
    saver = graph.add("SaveImage", images=seal[0], filename_prefix="sealed")
    client.run(graph)
    del graph.nodes[seal.id]
    graph.nodes[saver.id]["inputs"]["images"] = image
    with pytest.raises(GraphError, match="cannot mark"):
        client.run(graph)


def test_alpha_is_kept(client):
    graph = pipeline()
    hole = graph.nodes[graph.masked(graph.latent, 0.1)[0]]["inputs"]["mask"]
    cut_out = graph.add("JoinImageWithAlpha", image=client.load(graph, load_picture(UNMARKED)), alpha=hole)[0]
    split = graph.add("SplitImageWithAlpha", image=graph.seal(cut_out, MESSAGE)[0])
    previews = [graph.preview(graph.add("MaskToImage", mask=mask)[0]) for mask in (hole, split[1])]
    verify = graph.verify(split[0])
    outputs = client.run(graph)
    before, after = (client.pictures(outputs[node.id])[0] for node in previews)
    assert before.any() and before.equal(after) and outputs[verify.id]["results"][0]["message"] == MESSAGE


@pytest.mark.parametrize(
    ("picture", "message", "strength", "cause"),
    [
        (load_picture(UNMARKED), MESSAGE, "check only", "does not carry your message"),
        (load_picture(MARKED), "someone else", "normal", "another message"),
        (torch.ones(3, 256, 256), MESSAGE, "normal", "blank"),
    ],
)
def test_a_picture_that_would_leave_without_the_message_stops_the_run(client, picture, message, strength, cause):
    graph = pipeline()
    graph.preview(graph.seal(client.load(graph, picture), message, strength)[0])
    with pytest.raises(GraphError, match=cause):
        client.run(graph)


def test_checking_lets_a_marked_picture_through(client):
    graph = pipeline()
    seal = graph.seal(client.load(graph, load_picture(MARKED)), MESSAGE, "check only")
    preview = graph.preview(seal[0])
    outputs = client.run(graph)
    assert outputs[seal.id]["results"][0]["action"] == "checked" and client.pictures(outputs[preview.id])[0].equal(
        load_picture(MARKED)
    )


def test_seal_records_what_leaves_it_unless_told_not_to_and_verify_compares(server, client):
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
        return outputs[seal.id], client.pictures(outputs[saver.id])[0]

    shown, picture = sealed(record=False)
    later = pipeline()
    verify = later.verify(client.load(later, picture))
    match, _ = later.add("PreviewAny", source=verify[6]), later.preview(verify[7])
    assert shown["results"][0]["record"] is None and client.run(later)[match.id]["text"][0] in ("", "unrecorded")

    shown = sealed()[0]
    assert "ledger keeps a small copy" in shown["text"][0] and client.run(later)[match.id]["text"] == ["same"]
    (record,) = ledger.newest(1)
    assert (record["name"], record["message"], record["id"]) == ("sunset", message, shown["results"][0]["record"])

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


def test_a_message_that_does_not_fit_is_refused_before_anything_runs_and_an_empty_one_is_warned_of(server, client):
    def graph_with(message):
        graph = pipeline()
        graph.preview(graph.seal(client.load(graph, load_picture(UNMARKED)), message)[0])
        return graph

    with pytest.raises(GraphError, match="65 bytes long"):
        client.queue(graph_with("x" * 65))
    assert ["message is empty" in each for each in warnings_of(server, lambda: client.run(graph_with("")))] == [True]
