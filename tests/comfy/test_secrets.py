import base64
import json
import os
import random
from urllib.error import HTTPError
from urllib.request import Request

import pytest

from anchormark_core import Key, load_key, load_picture
from anchormark_core.keys.families import note_families
from anchormark_core.keys.files import key_text, parse_key
from anchormark_core.research.bench.comfy_client import GraphError

from helpers import MARKED, OTHER_KEY, pipeline


def forms(key):
    """The ways in which a secret, or the start of it, could be spelled."""
    secret = key.reveal()
    spellings = [
        secret.hex()[:24],
        secret.hex()[:24].upper(),
        repr(secret)[2:22],
        json.dumps(repr(secret))[3:23],
        str(list(secret))[:30],
    ]
    return [secret[:12], base64.b64encode(secret)[:16], *(each.encode() for each in spellings)]


def test_a_key_is_made_only_on_request_and_never_replaced(server, client):
    def run(create):
        graph = pipeline()
        key = graph.add("AnchorMarkKey", name="новый", create_if_missing=create)
        graph.add("PreviewAny", source=key[0])
        return client.run(graph)[key.id]["text"][0]

    path = server.home / "keys" / "новый.key"
    with pytest.raises(GraphError, match="no key named 'новый'.*Watermark keys in ComfyUI's menu"):
        run(False)
    assert not path.exists()
    assert "Created a new key" in run(True)
    made = load_key(path).fingerprint
    assert made in run(True) and made in run(False) and load_key(path).fingerprint == made
    assert os.name == "nt" or path.stat().st_mode & 0o077 == 0


def test_the_keys_that_tests_make_follow_from_their_names(server, client, request):
    graph, expected = pipeline(), Key(random.Random(request.node.nodeid).randbytes(32))
    graph.add("PreviewAny", source=graph.add_named_key("repeatable"))
    client.run(graph)
    assert load_key(server.home / "keys" / "repeatable.key").fingerprint == Key.generate().fingerprint == expected.fingerprint


def test_no_key_material_leaves_the_server(server, client):
    graph = pipeline(steps=4)
    graph.key = graph.add_named_key("secret")
    noise, model = graph.add_marked_noise(1, "anchormark", "hi"), graph.add_marked_model("hi")
    image = graph.add_vae_decode(graph.sample(model, 1))
    saver = graph.add("SaveImage", images=image, filename_prefix="secret")
    register = graph.register(image, "anchormark", graph.invert_image(image), "none")
    shown = [graph.add("PreviewAny", source=link) for link in (graph.key, noise[0], model, register[0])]
    outputs = client.run(graph)
    key = load_key(server.home / "keys" / "secret.key")
    assert key.fingerprint in outputs[shown[0].id]["text"][0]

    # A failing node has all its inputs written into the history: here a key, and then a noise that holds one.
    for fail in (
        lambda: graph.verify(client.load(graph, load_picture(MARKED)[:, :8, :8])),
        lambda: graph.add(
            "PreviewAny", source=graph.add("PayloadEmbed", noise=noise[0], scheme="anchormark", message="x" * 99)[0]
        ),
    ):
        node = fail()
        with pytest.raises(GraphError) as caught:
            client.run(graph)
        assert key.fingerprint in json.dumps(caught.value.history["status"])
        del graph.nodes[node.id]

    png = client.download(outputs[saver.id]["images"][0])
    assert b"AnchorMarkKey" in png
    for public in (
        png,
        client.request("/history"),
        client.request("/internal/logs"),
        client.request("/object_info"),
        server.log.encode(),
    ):
        assert not any(form in public for form in forms(key))
    assert any(form in (server.home / "keys" / "secret.key").read_bytes() for form in forms(key))


def test_the_key_routes_give_a_secret_once_and_never_overwrite(server, client):
    def post(path, body):
        return json.loads(
            client.request(f"/anchormark/api/keys/{path}", body if isinstance(body, bytes) else json.dumps(body).encode())
        )

    made = post("create", {"name": "routed"})
    key = load_key(server.home / "keys" / "routed.key")
    assert parse_key(made["backup"], "it").reveal() == key.reveal() and not made["backed_up"]
    for path, body, cause in [
        ("create", {"name": "routed"}, "never overwritten"),
        ("create", {"name": "../a"}, "letters, digits"),
        ("create", {"name": 1}, "JSON object"),
        ("import", MARKED.read_bytes(), "not a key file"),
        ("import", made["backup"].encode()[:-20], "cut short"),
    ]:
        with pytest.raises(GraphError, match=f"400.*{cause}") as caught:
            post(path, body)
        assert key.reveal().hex()[:24] not in str(caught.value)
    clash = post("import?file=routed.key", key_text(Key(bytes([7]) * 32)).encode())
    later = [post("backed-up", {"name": "routed"}), post("import", made["backup"].encode()), client.get("/anchormark/api/keys")]
    assert (clash["name"], later[0]["backed_up"], later[1]["name"], later[1]["new"]) == ("routed-2", True, "routed", False)
    said = f"{later} {client.get('/anchormark/api/about')} {server.log}".encode()
    assert not any(form in said for form in forms(key)) and load_key(server.home / "keys" / "routed.key").reveal() == key.reveal()

    request = Request(f"{client.url}/anchormark/api/keys/create", b'{"name": "foreign"}', {"Sec-Fetch-Site": "same-site"})
    with pytest.raises(HTTPError, match="403"):
        client.opener.open(request)


def test_the_key_routes_answer_behind_a_proxy_that_drops_the_port(client):
    headers = {"Host": "comfy.test", "Origin": "http://comfy.test:8443"}
    with client.opener.open(Request(f"{client.url}/anchormark/api/keys/create", b'{"name": "proxied"}', headers)) as answer:
        assert json.load(answer)["name"] == "proxied"


def test_a_saved_picture_shows_nothing_of_the_users_other_keys_or_readers(server, client):
    note_families(server.home, OTHER_KEY, ["a-private-model"])
    graph = pipeline(steps=1)
    picture = graph.add("EmptyImage", width=64, height=64, batch_size=1, color=0)[0]
    key = graph.add("AnchorMarkKey", name="test", create_if_missing=False)[0]
    graph.add("AnchorMarkVerify", image=picture, key=key, family="demo", search="none", false_positive_rate="1e-6")
    saver = graph.add("SaveImage", images=picture, filename_prefix="stamped")
    saved = client.download(client.run(graph)[saver.id]["images"][0])
    assert b"AnchorMarkVerify" in saved and b"is_changed" in saved
    assert not any(word.encode() in saved for word in (OTHER_KEY.fingerprint, "a-private-model", "flux1"))


@pytest.mark.parametrize("message", [None, {"text": "a"}, False], ids=str)
def test_a_message_that_is_no_text_is_refused(client, message):
    graph = pipeline(steps=1)
    key = graph.add("AnchorMarkKey", name="test", create_if_missing=False)[0]
    apply = graph.add("AnchorMarkApply", model=graph.model, key=key, message="", if_it_cannot_mark="stop")
    graph.nodes[apply.id]["inputs"]["message"] = message
    graph.add("PreviewAny", source=apply[2])
    with pytest.raises(GraphError, match="The message must be text"):
        client.run(graph)
