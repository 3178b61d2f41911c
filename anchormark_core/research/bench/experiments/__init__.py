"""Every experiment, by name."""

from ..trial import Experiment
from . import (
    baselines,
    clip_verdicts,
    feature_distance,
    leaks,
    paper,
    quality,
    readers,
    recognition,
    regeneration,
    removal,
    robustness,
    seal,
    search,
    stages,
    verdicts,
    video,
)

REPLAY = ("replay",)
COMFYUI = ("comfyui",)
CLIPS = ("clips",)
ANY_MODEL = ("comfyui", "diffusers")
ANY_PICTURES = ("replay", "comfyui", "diffusers")

BITS = ("detected", "matched", "bit_accuracy")
TEXT = ("detected", "exact", "wrong")
CHANGE = ("psnr", "least_psnr", "jod", "least_jod")
NULL = ("trials", "below_0.01", "below_0.001", "below_0.0001", "messages", "smallest_p")

EXPERIMENTS = {
    "rotation": Experiment(
        "Rotation, with and without the anchor",
        paper.rotation,
        BITS,
        ANY_PICTURES,
        plot={"x": "angle", "y": "bit_accuracy", "series": "anchor", "panels": "scheme"},
    ),
    "angles": Experiment(
        "Gaussian Shading from -180° to 180°",
        paper.angles,
        BITS,
        ANY_PICTURES,
        count=50,
        plot={"x": "angle", "y": "bit_accuracy", "series": "anchor"},
    ),
    "any_angle": Experiment("Any angle", paper.any_angle, (*BITS, "exact", "wrong", "angle_error"), ANY_PICTURES),
    "combined": Experiment(
        "The paper's combined attack", paper.combined, (*BITS, "exact", "wrong"), ANY_PICTURES, by_family=True
    ),
    "ablation": Experiment(
        "The anchor's design",
        paper.ablation,
        (*BITS, "angle_error"),
        ANY_MODEL,
        200,
        plot={"x": "anchor", "y": "angle_error", "series": "scheme", "scale": "log"},
    ),
    "synchrony": Experiment(
        "Rotation synchrony",
        paper.synchrony,
        ("distance",),
        ANY_PICTURES,
        count=20,
        plot={"x": "noise turned", "y": "picture turned", "heat": "distance"},
    ),
    "readers": Experiment(
        "Both readers, after the combined attack", paper.readers, (*BITS, "angle_error", "seconds"), COMFYUI, 100
    ),
    "baselines": Experiment("Baselines", baselines.baselines, (*BITS, "close", "distance", "seconds"), count=100),
    "regeneration": Experiment(
        "Through the VAE, and an img2img pass",
        regeneration.regeneration,
        ("psnr", *TEXT),
        COMFYUI,
        48,
        plot={"x": "denoise", "y": "exact", "series": "mark"},
    ),
    "remover": Experiment(
        "Through a trained denoiser",
        regeneration.remover,
        ("psnr", "score", "exact", "wrong"),
        REPLAY,
        24,
        medians=("psnr", "score"),
        plot={"x": "sigma", "y": "exact", "series": "mark"},
    ),
    "distance": Experiment(
        "The kernel distance to unmarked pictures",
        feature_distance.feature_distance,
        ("kernel_distance", "spread_by_chance", "p_value"),
        ANY_MODEL,
    ),
    "closeness": Experiment("How much the picture changes", quality.closeness, ("psnr",), COMFYUI, 50),
    "diversity": Experiment(
        "How alike two seeds are", quality.diversity, ("psnr", "centre_psnr", "centre_correlation"), COMFYUI, 50
    ),
    "mean_picture": Experiment("The mean of many pictures", quality.mean_picture, ("centre_detail",), COMFYUI),
    "clip_score": Experiment("CLIP score", quality.clip_score, ("clip_score",), COMFYUI, 1000),
    "fid": Experiment("FID", quality.fid, ("fid",), COMFYUI),
    "edits": Experiment("Single edits, found blind", robustness.edits, TEXT, count=100),
    "repost": Experiment("All edits together, found blind", robustness.repost, TEXT, count=100, by_family=True),
    "copies": Experiment("Everyday copies, found blind", robustness.copies, (*TEXT, "quick"), count=100),
    "misses": Experiment(
        "Strong marks that the search misses",
        search.misses,
        ("exact", "strong", "missed", "misreported", "wrong", "seconds"),
        REPLAY,
        100,
    ),
    "stages": Experiment("What each stage of the search finds", stages.stages, ("found", "found_by_it_alone"), REPLAY, 12),
    "field": Experiment("The cost of the anchor's field", robustness.field, ("score_left", "shared"), REPLAY),
    "seal": Experiment("Sealed, then put on the web", seal.on_the_web, (*CHANGE, *TEXT), REPLAY, 100, medians=("psnr", "jod")),
    "strengths": Experiment(
        "What each strength changes", seal.quality, (*CHANGE, "margin", "thin"), REPLAY, 100, medians=("psnr", "jod", "margin")
    ),
    "marks": Experiment("The painted mark beside the one in the noise", seal.both_marks, TEXT, REPLAY, 100),
    "survival": Experiment(
        "Painted marks against the change that they make",
        seal.survival,
        ("psnr", "survived"),
        REPLAY,
        24,
        medians=("psnr",),
        plot={"x": "psnr", "y": "survived", "series": "system", "scatter": "edit"},
    ),
    "ledger": Experiment(
        "Copies and forgeries against the ledger",
        verdicts.judge_pictures,
        ("exact", "right", "same", "altered", "other", "placed"),
        REPLAY,
        100,
    ),
    "clip_ledger": Experiment(
        "Copies and forgeries of clips against the ledger",
        clip_verdicts.judge_clips,
        ("exact", "right", "same", "altered", "other"),
        CLIPS,
        1,
    ),
    "recognition": Experiment(
        "Copies that are found by their record",
        recognition.recognition,
        ("detected", "exact", "named", "misnamed", "same", "misreported"),
        REPLAY,
        100,
    ),
    "sifting": Experiment(
        "Copies that the search 'recorded' finds", recognition.sifting, ("sifted", "exact", "searched"), REPLAY, 100
    ),
    "leaks": Experiment(
        "Buyers' copies, and whom their leaks name",
        leaks.leaks,
        ("psnr", "least_psnr", "growth", "exact", "named", "one_named", "misnamed"),
        REPLAY,
        100,
        medians=("psnr", "growth"),
    ),
    "innocents": Experiment(
        "Buyers whose copies did not leak",
        leaks.innocents,
        ("trials", "below_0.01", "below_0.001", "below_0.0001", "smallest_p", "spread", "misnamed"),
        REPLAY,
        100,
    ),
    "known_marks": Experiment("The test for a record's mark, where it is not", recognition.known_marks, NULL, REPLAY, 100),
    "removal": Experiment(
        "Removing a mark with no key", removal.removal, ("psnr", "detected", "exact"), REPLAY, 12, medians=("psnr",)
    ),
    "breaking": Experiment(
        "Where each edit breaks the mark",
        robustness.breaking,
        ("detected", "exact"),
        count=12,
        by_family=True,
        plot={"x": "amount", "y": "exact", "series": "family", "panels": "edit"},
    ),
    "lengths": Experiment("Longer messages, after the combined attack", robustness.lengths, TEXT, count=100),
    "second_pass": Experiment("Hires-fix and stochastic pictures", robustness.second_pass, TEXT, REPLAY),
    "few_pictures": Experiment(
        "Readers fitted on three pictures, against the shipped ones",
        readers.few_pictures,
        ("score_left", "least_score_left"),
        REPLAY,
    ),
    "seed_band": Experiment("The cost of leaving coarse noise to the seed", robustness.seed_band, ("score_left",), REPLAY),
    "false_positives": Experiment("Random keys, on the final decision", robustness.false_positives, NULL, REPLAY),
    "wrong_key": Experiment("A wrong key, through the whole search", robustness.wrong_key, NULL, count=100),
    "clips": Experiment("Marks in a video model's noise, by replay", video.clips, TEXT, CLIPS, 1),
    "sealed_clips": Experiment("Sealed clips", video.sealed_clips, ("psnr", "least_psnr", *TEXT), CLIPS, 1, medians=("psnr",)),
    "clip_keys": Experiment("Wrong keys on clips", video.wrong_keys, NULL, CLIPS, 1),
    "samplers": Experiment("Every stock sampler, after any angle", robustness.samplers, ("detected", "exact"), COMFYUI, 8),
    "passes": Experiment(
        "Graphs with several passes, after any angle", robustness.passes, ("stopped", "warned", "detected", "exact"), COMFYUI, 8
    ),
}
