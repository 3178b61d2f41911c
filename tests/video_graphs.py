"""Graphs for today's video models, wired as their own templates are."""

from anchormark_core import SCHEMES
from anchormark_core.common.cell_grid import grid_of, stack_cells
from anchormark_core.keys.video import VideoKey
from anchormark_core.marking.marker import NEWEST
from anchormark_core.marking.spectrum import fine_part

from helpers import KEY, MESSAGE, custom_pass, pipeline


def read_latent(latent, first=0):
    cells = fine_part(stack_cells(latent[:, :, first:])[0], 0.125)
    return SCHEMES["anchormark"].decode(VideoKey(KEY, latent.shape[1], first), cells, grid_of(cells))


def frames_of(graph, latent):
    return graph.add("LTXVSeparateAVLatent", av_latent=latent)[0]


def h3(graph, model, seed, size=(640, 384), length=22):
    empty = graph.add("EmptyMiniMaxH3LatentAV", width=size[0], height=size[1], length=length)[0]
    return frames_of(graph, custom_pass(graph, model, graph.add("RandomNoise", noise_seed=seed)[0], latent=empty))


def h3_still(graph, model, seed):
    noise = graph.add("RandomNoise", noise_seed=seed)[0]
    return frames_of(graph, custom_pass(graph, model, noise, latent=graph.add("TestEmptyH3Still")[0]))


def ltx2(graph, model, seed, size=(384, 256), length=41):
    """Two stages, with sound packed beside the frames and an upscale between them. The second's seed is fixed."""
    frames = graph.add("EmptyLTXVLatentVideo", width=size[0], height=size[1], length=length, batch_size=1)[0]
    both = graph.add("LTXVConcatAVLatent", video_latent=frames, audio_latent=graph.add("TestEmptySound")[0])[0]
    first = graph.add(
        "LTXVSeparateAVLatent", av_latent=custom_pass(graph, model, graph.add("RandomNoise", noise_seed=seed)[0], latent=both)
    )
    both = graph.add("LTXVConcatAVLatent", video_latent=graph.upscale_latent(first[0], 2), audio_latent=first[1])[0]
    second = custom_pass(graph, model, graph.add("RandomNoise", noise_seed=42)[0], latent=both)
    graph.nodes[second[0]]["inputs"]["sigmas"] = graph.add("ManualSigmas", sigmas="0.85, 0.725, 0.42, 0.2, 0.0")[0]
    return frames_of(graph, second)


def wan_5b(graph, model, seed, size=(512, 384), length=17):
    empty = graph.add("Wan22ImageToVideoLatent", vae=graph.vae, width=size[0], height=size[1], length=length, batch_size=1)[0]
    return graph.sample(model, seed, empty)


BUILDERS = {"h3": h3, "ltx2": ltx2, "wan-5b": wan_5b}


def marked_clip(kind, sampler="euler", seed=1, version=NEWEST, **options):
    """The graph, and its sampled frames' latent."""
    graph = pipeline(model=kind, sampler=sampler, steps=5, cfg=1, scheduler="simple")
    graph.version = version
    return graph, BUILDERS[kind.removeprefix("exact ")](graph, graph.add_marked_model(MESSAGE), seed, **options)
