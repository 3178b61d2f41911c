"""Sweep, Strength Map and the baselines."""

import csv
import io

import pytest

from anchormark_core import load_picture
from anchormark_core.research.bench.comfy_client import GraphError

from helpers import MARKED, MESSAGE, UNMARKED, pipeline, results

pytestmark = pytest.mark.slow


def sweep_of(graph, image, edit, first, last, **more):
    inputs = {"key": graph.key, "scheme": "anchormark", "family": "demo", "points": 2, **more}
    return graph.add("AnchorMarkSweep", image=image, edit=edit, **{"edit.first": first, "edit.last": last}, **inputs)


def rows_of(client, graph, sweep):
    """Its CSV, by the series and the amount, and all outputs."""
    text, plot = graph.add("PreviewAny", source=sweep[2]), graph.preview(sweep[0])
    outputs = client.run(graph)
    assert [each.std() > 0.05 for each in client.fetch_pictures(outputs[plot.id])] == [True]
    return {
        (row["series"], float(row["amount"])): row for row in csv.DictReader(io.StringIO(outputs[text.id]["text"][0]))
    }, outputs


def test_the_sweep_finds_where_the_mark_breaks(client):
    graph = pipeline()
    edit = {"edit": "blur", "edit.first": 1.0, "edit.last": 31.0}
    image = client.load(graph, load_picture(MARKED)[:, 64:448, 64:448])
    sweep = graph.add("AnchorMarkSweep", image=image, key=graph.key, scheme="anchormark", family="demo", points=2, **edit)
    graph.preview(sweep[0])
    mild, fatal = client.run(graph)[sweep.id]["results"]
    assert (mild["outcome"], fatal["outcome"], fatal["amount"], fatal["score"]) == ("message read", "no mark found", 31, 0)
    assert mild["score"] > 50


def test_the_map_shows_what_was_painted_over(client):
    graph, pixels = pipeline(), load_picture(MARKED).rot90(1, (1, 2)).clone()
    pixels[:, 20:170, 330:500] = load_picture(UNMARKED)[:, 20:170, 330:500]
    node = graph.add("AnchorMarkStrengthMap", image=client.load(graph, pixels), key=graph.key, scheme="anchormark", family="demo")
    preview = graph.preview(graph.add("MaskToImage", mask=node[1])[0])
    strength = client.fetch_pictures(client.run(graph)[preview.id])[0][0]
    assert strength[60:130, 370:460].mean() < 0.12 and strength[380:450, 60:130].mean() > 0.3 < strength[60:130, 60:130].mean()


def test_sweeps_of_two_schemes_and_a_baseline_are_overlaid_and_a_batch_is_averaged(client):
    graph = pipeline(batch=2, steps=8)
    ours, raw = (
        graph.sample(graph.add_marked_model(MESSAGE), 1),
        graph.sample_noise(graph.add_marked_noise(1, "gaussian_shading", "x")[0]),
    )
    rings = graph.add_ring_baseline("Tree-Ring", 1, 1)
    first = sweep_of(graph, graph.add_vae_decode(ours), "rotate", 0, 40, label="=$ours_^{")
    second = sweep_of(graph, graph.add_vae_decode(raw), "rotate", 0, 40, scheme="gaussian_shading", overlay=first[1])
    more = {"overlay": second[1], "baseline": rings[1], "draw": "against the false-positive rate"}
    rows, outputs = rows_of(
        client, graph, sweep_of(graph, graph.add_vae_decode(graph.sample_noise(rings[0])), "rotate", 0, 40, **more)
    )
    assert {name: float(row["read"]) for name, row in rows.items()} == {
        **{(name, angle): 1 for name in ("'=$ours_^{", "gaussian_shading") for angle in (0, 40)},
        ("Tree-Ring", 0): 1,
        ("Tree-Ring", 40): 0,
    }
    row, scores = rows["'=$ours_^{", 40], [each["score_left"] for each in outputs[first.id]["results"] if each["amount"] == 40]
    assert (row["pictures"], float(row["read_low"])) == ("2", pytest.approx(0.3424, abs=1e-3))
    assert float(row["score_left"]) == pytest.approx(sum(scores) / 2, abs=1e-3) and min(scores) > 50


def test_regeneration_wears_the_mark_down_and_never_marks_again(client):
    graph = pipeline()
    image = client.load(graph, load_picture(MARKED)[:, 106:405, 106:405])
    rows, _ = rows_of(
        client, graph, sweep_of(graph, image, "regenerate", 0, 0.9, model=graph.add_marked_model(MESSAGE), vae=graph.vae)
    )
    assert [(row["detected"], float(row["score_left"]) > 30) for row in rows.values()] == [("1.0", True), ("0.0", False)]


@pytest.mark.parametrize(("edit", "cause"), [("regenerate", "connect 'model' and 'vae'"), ("blur", "the same edit")])
def test_a_sweep_that_is_wired_wrongly_says_how(client, edit, cause):
    graph = pipeline()
    image = client.load(graph, load_picture(MARKED))
    other = sweep_of(graph, image, "jpeg", 90, 80)[1] if edit == "blur" else None
    graph.preview(sweep_of(graph, image, edit, 0, 1, overlay=other)[0])
    with pytest.raises(GraphError, match=cause):
        client.run(graph)


@pytest.mark.parametrize("side", [64, 20])
def test_no_testing_node_stops_a_run_for_a_missing_mark(client, side, demo_and_paint_readers):
    graph = pipeline()
    image = client.load(graph, load_picture(UNMARKED)[:, :side, :side])
    sweep = sweep_of(graph, image, "jpeg", 50, 2)
    strength = graph.add("AnchorMarkStrengthMap", image=image, key=graph.key, scheme="anchormark", family="demo")
    diagnosis = graph.add("AnchorMarkDiagnose", original=image, copy=image, key=graph.key, family="demo")
    mask = graph.preview(graph.add("MaskToImage", mask=strength[1])[0])
    rows, outputs = rows_of(client, graph, sweep)
    assert [row["detected"] for row in rows.values()] == ["0.0"] * 2 and "before any edit" in outputs[sweep.id]["text"][0]
    assert "No mark found" in outputs[strength.id]["text"][0] and not client.fetch_pictures(outputs[mask.id])[0].any()
    assert outputs[diagnosis.id]["results"][0]["stage"] == "never marked"


def test_the_map_of_another_scheme_shows_the_anchor_and_names_the_scheme(client):
    graph = pipeline()
    node = graph.add(
        "AnchorMarkStrengthMap", image=client.load(graph, load_picture(MARKED)), key=graph.key, scheme="shapemark", family="demo"
    )
    graph.preview(node[0])
    (text,) = client.run(graph)[node.id]["text"]
    assert "The anchor alone" in text and "Set 'scheme' to anchormark" in text


@pytest.mark.parametrize("system", ["Tree-Ring", "RingID", "DwtDctSvd", "RivaGAN"])
def test_a_baseline_finds_its_own_mark_far_better_than_another_key_does(client, system):
    side = 256 if system == "RivaGAN" else 384
    graph = pipeline(steps=10, width=side, height=side)
    plain, keys = graph.add_vae_decode(graph.sample(graph.model, 1)), (graph.key, graph.add_named_key("other"))
    if "Ring" in system:
        ours, other = (graph.add_ring_baseline(system, 1, 1, key) for key in keys)
        marked = graph.add_vae_decode(graph.sample_noise(ours[0]))
    else:
        ours, other = (graph.add("AnchorMarkPixelBaseline", image=plain, key=key, system=system) for key in keys)
        marked = ours[0]
    pairs = (marked, ours), (marked, other), (plain, ours)
    nodes = [
        graph.add("AnchorMarkBaselineDetect", image=image, baseline=node[1], false_positive_rate="1e-6") for image, node in pairs
    ]
    own, others, unmarked = results(client, graph, *nodes)
    assert own["detected"] and not unmarked["detected"] and own["p_value"] < 1e-6 * others["p_value"]


def test_a_sweep_does_not_call_raw_bits_read_while_some_are_wrong(client):
    graph = pipeline(width=384, height=384, steps=8)
    made = graph.add_vae_decode(graph.sample_noise(graph.add_marked_noise(1, "gaussian_shading", "mine")[0]))
    inputs = {"image": made, "key": graph.key, "scheme": "gaussian_shading", "family": "demo", "points": 2, "label": "透かし"}
    sweep = graph.add("AnchorMarkSweep", edit="blur", expected="mine", **inputs, **{"edit.first": 0, "edit.last": 6})
    text, plot = graph.add("PreviewAny", source=sweep[2]), graph.preview(sweep[0])
    outputs = client.run(graph)
    sharp, blurred = csv.DictReader(outputs[text.id]["text"][0].splitlines())
    assert (sharp["series"], float(sharp["read"]), float(sharp["bit_accuracy"])) == ("透かし", 1, 1)
    assert (float(blurred["detected"]), float(blurred["read"])) == (1, 0) and 0.6 < float(blurred["bit_accuracy"]) < 1
    assert float(blurred["angle_error"]) < 0.5 and client.fetch_pictures(outputs[plot.id])[0].std() > 0.05
