import pytest
import torch
from video_graphs import marked_clip, read_latent

from anchormark_core import Verifier, find_readers, load_clip
from anchormark_core.readers.carriers import PAINT
from anchormark_core.research.bench.comfy_client import GraphError

from films import film, marked_frames, scenery, sound_of
from helpers import KEY, MESSAGE, latents, pipeline, results, warnings_of

pytestmark = pytest.mark.slow


def film_graph(kind, sampler="euler", length=17, size=(320, 256), **apply):
    graph = pipeline(model=kind, sampler=sampler, steps=6, cfg=1)
    marked = graph.add_marked_model(MESSAGE)
    graph.nodes[marked[0]]["inputs"].update(apply)
    return graph, marked, graph.add("EmptyHunyuanLatentVideo", width=size[0], height=size[1], length=length, batch_size=1)[0]


def message_in(latent, first=0):
    return read_latent(latent, first).message


@pytest.mark.parametrize("kind", ["wan", "wan-i2v"])
def test_wans_own_model_class_samples_through_apply(server, client, kind):
    graph, marked, empty = film_graph(kind, length=9, size=(256, 256))
    sampled = []
    assert not warnings_of(server, lambda: sampled.extend(latents(client, graph, graph.sample(marked, 1, empty))))
    assert sampled[0].shape == (1, 16, 3, 32, 32) and message_in(sampled[0]) == MESSAGE


SHAPES = {"h3": (1, 24, 7, 24, 40), "ltx2": (1, 128, 6, 16, 24), "wan-5b": (1, 48, 5, 24, 32)}


@pytest.mark.parametrize("kind", SHAPES)
def test_todays_model_classes_sample_through_apply(server, client, kind):
    graph, latent = marked_clip(kind)
    sampled = []
    warnings = warnings_of(server, lambda: sampled.extend(latents(client, graph, latent)))
    assert sampled[0].shape == SHAPES[kind] and sampled[0].isfinite().all()
    assert bool(warnings) == (kind != "h3") and all("no reader" in each for each in warnings)


@pytest.mark.parametrize("sampler", ["euler", "euler_ancestral"])
@pytest.mark.parametrize("kind", SHAPES)
def test_with_an_exact_denoiser_in_them_the_message_comes_back(client, kind, sampler):
    graph, latent = marked_clip(f"exact {kind}", sampler)
    (sampled,) = latents(client, graph, latent)
    assert sampled.shape == SHAPES[kind] and message_in(sampled) == message_in(sampled, 2) == MESSAGE


@pytest.mark.parametrize(("version", "nonces"), [(3, 1), (4, 2)])
def test_from_version_4_each_clip_has_its_own_nonce_though_the_last_stages_seed_is_fixed(client, version, nonces):
    readings = []
    for seed in (1, 2):
        graph, latent = marked_clip("exact ltx2", seed=seed, version=version)
        readings += map(read_latent, latents(client, graph, latent))
    assert {reading.message for reading in readings} == {MESSAGE} and len({reading.nonce for reading in readings}) == nonces


@pytest.mark.parametrize("sampler", ["euler", "uni_pc", "euler_ancestral", "dpmpp_2m_sde"])
def test_the_message_comes_back_from_any_stretch_of_the_sampled_latent(client, sampler):
    graph, marked, empty = film_graph("film", sampler)
    ours, plain = latents(client, graph, graph.sample(marked, 1, empty), graph.sample(graph.model, 1, empty))
    assert (message_in(ours), message_in(ours, 3), message_in(plain)) == (MESSAGE, MESSAGE, None)


@pytest.mark.parametrize("sampler", ["euler", "euler_ancestral"])
def test_two_stages(server, client, sampler):
    graph, marked, empty = film_graph("film", sampler)
    last = graph.sample_with_refiner(marked, marked, 1)
    graph.nodes[graph.nodes[last[0]]["inputs"]["latent_image"][0]]["inputs"]["latent_image"] = empty
    sampled = []
    assert not warnings_of(server, lambda: sampled.extend(latents(client, graph, last)))
    assert sampled[0].ndim == 5 and message_in(sampled[0]) == MESSAGE


def test_a_given_first_frame_is_left_alone_and_the_rest_is_marked(client):
    graph, marked, empty = film_graph("film", size=(384, 320))
    source = graph.sample(graph.model, 5, empty)
    masks = [graph.add("SolidMask", value=value, width=384, height=320)[0] for value in (0, 1)]
    images = [graph.add("MaskToImage", mask=mask)[0] for mask in masks]
    frames = graph.add("ImageBatch", image1=images[0], image2=graph.add("RepeatImageBatch", image=images[1], amount=4)[0])[0]
    masked = graph.add("SetLatentNoiseMask", samples=source, mask=graph.add("ImageToMask", image=frames, channel="red")[0])[0]
    ours, given = latents(client, graph, graph.sample(marked, 1, masked), source)
    assert torch.allclose(ours[:, :, 0], given[:, :, 0], atol=1e-4) and message_in(ours, 1) == MESSAGE


@pytest.mark.parametrize("sampler", ["euler", "euler_ancestral"])
def test_sound_beside_the_frames_is_left_alone(client, sampler):
    graph, marked, empty = film_graph("talking", sampler)
    sound = graph.add("EmptyLatentImage", width=128, height=64, batch_size=1)[0]
    both = graph.add("LTXVConcatAVLatent", video_latent=empty, audio_latent=sound)[0]
    ours, plain = (graph.add("LTXVSeparateAVLatent", av_latent=graph.sample(model, 1, both)) for model in (marked, graph.model))
    frames, our_sound, plain_sound = latents(client, graph, ours[0], ours[1], plain[1])
    assert message_in(frames) == MESSAGE and our_sound.equal(plain_sound)


def test_a_batch_that_is_a_films_frames_is_marked_in_time(server, client):
    graph, marked, _ = film_graph("svd")
    empty, sampled = graph.add("EmptyLatentImage", width=320, height=256, batch_size=5)[0], []
    (warning,) = warnings_of(server, lambda: sampled.extend(latents(client, graph, graph.sample(marked, 1, empty))))
    assert message_in(sampled[0].transpose(0, 1)[None]) == MESSAGE and "no reader" in warning


def test_a_released_workflow_that_went_on_unmarked_still_makes_its_clip(server, client):
    graph, marked, empty = film_graph("film", if_it_cannot_mark="warn", mark_version=1)
    pair = []
    (warning,) = warnings_of(
        server, lambda: pair.extend(latents(client, graph, *(graph.sample(m, 1, empty) for m in (marked, graph.model))))
    )
    assert pair[0].equal(pair[1]) and "Set 'mark_version' to 4" in warning


def loaded(server, graph, name, data):
    (server.base / "input" / name).write_bytes(data)
    return graph.add("LoadVideo", file=name)[0]


def verify(graph, source, **options):
    return graph.add(
        "AnchorMarkVerify", image=source, key=graph.key, family="auto", search="quick", false_positive_rate="1e-6", **options
    )


def test_verify_takes_a_video_a_trimmed_one_and_frames(server, client, use_readers):
    use_readers("wan21")
    graph = pipeline()
    video = loaded(server, graph, "marked.mp4", film(marked_frames()))
    trimmed = graph.add("Video Slice", video=video, start_time=0.25, duration=1.0, strict_duration=False)[0]
    frames = graph.add("GetVideoComponents", video=video)[0]
    found = results(client, graph, verify(graph, video), verify(graph, trimmed), verify(graph, frames, frame_rate=16))
    assert [(each["message"], each["video"]["first_frame"]) for each in found] == [(MESSAGE, 0), (MESSAGE, 4), (MESSAGE, 0)]


def test_verify_never_follows_a_playlist(server, client):
    graph = pipeline()
    (server.base / "input" / "inner.mp4").write_bytes(film(marked_frames()))
    verify(graph, loaded(server, graph, "list.mp4", b"ffconcat version 1.0\nfile inner.mp4\n"))
    with pytest.raises(GraphError, match="not a clip in an allowed container"):
        client.run(graph)


@pytest.mark.parametrize("form", ["a file", "components", "frames"])
def test_seal_takes_video_in_each_form(server, client, tmp_path, form, paint_reader):
    graph = pipeline()
    source = loaded(server, graph, "footage.mp4", film(scenery(5, 640, 384), sound="aac"))
    parts = graph.add("GetVideoComponents", video=source)
    if form != "a file":
        source = parts[0] if form == "frames" else graph.add("CreateVideo", images=parts[0], audio=parts[1], fps=16)[0]
    seal = graph.add(
        "AnchorMarkSeal", image=source, key=graph.key, message=MESSAGE, strength="strong", frame_rate=16 * (form == "frames")
    )
    saver = graph.add("SaveVideo", video=seal[2], filename_prefix="sealed", format="auto", codec="auto")
    outputs = client.run(graph)
    (saved := tmp_path / "saved.mp4").write_bytes(client.download(outputs[saver.id]["images"][0]))
    assert outputs[seal.id]["results"][0]["action"] == "painted"
    assert Verifier([KEY], find_readers(PAINT.family)).verify_clip(load_clip(saved)).message == MESSAGE
    if form != "frames":
        assert sound_of(saved) == sound_of(server.base / "input" / "footage.mp4") if form == "a file" else sound_of(saved)


def test_frames_sealed_one_by_one_are_warned_of(server, client, paint_reader):
    graph = pipeline()
    blank = graph.add("EmptyImage", width=64, height=64, batch_size=1, color=0)[0]
    seal = graph.add("AnchorMarkSeal", image=blank, key=graph.key, message=MESSAGE, strength="normal")
    graph.add(
        "SaveVideo", video=graph.add("CreateVideo", images=seal[0], fps=16)[0], filename_prefix="x", format="auto", codec="auto"
    )
    assert any("flickers" in each for each in warnings_of(server, lambda: client.wait(client.queue(graph))))


def test_a_small_first_stage_is_stopped_only_if_it_is_saved_too(client):
    graph, _ = marked_clip("exact ltx2")
    first = next([name, 0] for name, node in graph.nodes.items() if node["class_type"] == "LTXVSeparateAVLatent")
    graph.add("SaveImage", images=graph.add_vae_decode(first), filename_prefix="first-stage")
    graph.nodes[graph.nodes[graph.nodes[first[0]]["inputs"]["av_latent"][0]]["inputs"]["noise"][0]]["inputs"]["noise_seed"] = 77
    with pytest.raises(GraphError, match="12x8 is too small"):
        client.run(graph)


@pytest.mark.parametrize(
    ("crop", "expected"),
    [
        (480, {"size": [480, 320], "color_space": "HDR"}),
        (0, {"bit_depth": 10, "color_space": "HDR PQ", "chroma_subsampling": "444"}),
    ],
)
def test_seal_keeps_a_newer_comfyuis_crop_and_colour_space(server, client, crop, expected, paint_reader):
    graph = pipeline()
    video = graph.add("TestNewerVideo", video=loaded(server, graph, "newer.mp4", film(scenery(3, 640, 320))), crop=crop)[0]
    seal = graph.add("AnchorMarkSeal", image=video, key=graph.key, message=MESSAGE, strength="strong", record=False)
    sealed, described = results(client, graph, seal, graph.add("TestDescribeVideo", video=seal[2]))
    assert sealed["action"] == "painted" and described.items() >= expected.items()


def test_verify_does_not_read_what_a_crop_has_cut_away(server, client):
    graph = pipeline()
    frames = torch.cat([torch.full((25, 3, 320, 96), 0.5), marked_frames(), torch.full((25, 3, 320, 96), 0.5)], 3)
    whole = loaded(server, graph, "beside.mp4", film(frames))
    cropped = graph.add("TestNewerVideo", video=whole, crop=96)[0]
    graph.add("TestDescribeVideo", video=cropped)
    found = results(client, graph, *(graph.verify(each, family="wan21", search="none") for each in (whole, cropped)))
    assert [each["message"] for each in found] == [MESSAGE, None]


def test_trim_video_lifts_the_limit_of_ten_minutes(server, client, paint_reader):
    graph = pipeline()
    video = loaded(server, graph, "long.mp4", film(scenery(9, 512, 320), rate="1/100"))
    trimmed = graph.add("Video Slice", video=video, start_time=300, duration=200, strict_duration=False)[0]
    seal = graph.add("AnchorMarkSeal", image=trimmed, key=graph.key, message=MESSAGE, strength="strong", record=False)
    sealed, bare = results(client, graph, graph.verify(seal[2], search="none"), graph.verify(trimmed, search="none"))
    assert sealed["message"] == MESSAGE and not bare["detected"] and bare["video"]["duration"] == 200
