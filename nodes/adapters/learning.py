"""The offer to learn a model that has no reader, and the steps that follow when it is taken up.

Each step is a prompt, which the browser queues. So the steps wait their turn, show progress and can be cancelled like any run.
"""

import logging
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import folder_paths
from comfy_execution.utils import get_executing_context
from server import PromptServer
from torch import Tensor

from ...anchormark_core.common.cell_grid import is_video
from ...anchormark_core.common.errors import InputError
from ...anchormark_core.common.progress import Progress, part
from ...anchormark_core.common.text import printable
from ...anchormark_core.graphs.api_graph import SEAL
from ...anchormark_core.graphs.learning_run import build_learning_step, build_unmarked_run, makes_latent
from ...anchormark_core.graphs.seed_recovery import model_of
from ...anchormark_core.keys.families import note_families
from ...anchormark_core.keys.key import Key
from ...anchormark_core.learning.learner import Learner, NotNeeded
from ...anchormark_core.learning.reader_calibration import Calibration, NoTrace
from ...anchormark_core.readers.clip import AnyReader
from ...anchormark_core.readers.file_format import load_readers
from ...anchormark_core.readers.store import free_name, is_shipped, reader_files, save_readers
from .host import home, log_doubt, readers_folder
from .latent_space import describe_latent, space_name
from .pass_notes import note_doubt
from .queued_graph import Queued, get_running_prompt, log_malformed_graphs

READING_NODES = (SEAL, "AnchorMarkVerify")  # whose results change with a new reader
PASSES_APART = 1000  # so that no reader is judged on the noise that it was fitted on
SEARCH_SHARE = 0.3  # of the first step's work, for the search of earlier outputs


@dataclass
class Offer:
    space: str
    prompt: Queued
    sampler: str
    learner: Learner
    key: Key
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    noise: Tensor | None = field(default=None, repr=False)  # that decides the run under way
    passes: int = 0  # that have been sampled

    @property
    def noun(self) -> str:
        return "clip" if self.learner.makes_clips else "picture"


# The latest for each latent space and kind of output. One that is being taken up stays under its id.
OFFERS: dict[tuple[str, str], Offer] = {}
TAKEN: dict[str, Offer] = {}


def log_skipped(name: str, cause: str) -> None:
    logging.info("AnchorMark does not learn from %s: %s.", printable(name), printable(cause))


def announce(offer: Offer, text: str) -> None:
    server = PromptServer.instance
    details = {"topic": f"{offer.space} {offer.noun}", "text": text, "noun": offer.noun, "prompt": build_learning_step(offer.id)}
    server.send_sync("anchormark.offer", {**details, "prompt_id": offer.prompt.id}, server.client_id)


def offer_to_learn(latent_format: Any, noise: Tensor, key: Key, families: list[str], sealed: bool) -> None:
    """Offer to learn the model of a marked pass.

    If the model has a reader, the offer is kept in case that reader finds nothing.
    """
    space = space_name(latent_format)
    files = reader_files([readers_folder()])
    rivals: list[AnyReader] = []
    for family in families:
        rivals += load_readers(files[family])
    latent_frames = noise.shape[2] if is_video(noise) else 1
    learner = Learner(describe_latent(latent_format, noise), latent_frames, rivals)
    outcome = "Seal must paint a weaker one" if sealed else "Verify would not find it"
    text = f"There is no reader for this model's latents ({space}). Its noise is marked, but {outcome}."
    if not families:
        remedy = "Press 'Learn this model' in the browser, run 'anchormark calibrate' on its unmarked outputs, or add Seal."
        note_doubt(text)
        log_doubt(f"{text} {remedy}", sealed)
    with log_malformed_graphs():
        offer = Offer(space, get_running_prompt(), get_executing_context().node_id, learner, key)
        if earlier := OFFERS.get((space, offer.noun)):  # the browser may still show that one
            offer.id = earlier.id
            wiring = offer.prompt.wiring
            is_same_prompt = earlier.prompt.id == offer.prompt.id
            if is_same_prompt and makes_latent(wiring, earlier.sampler) and not makes_latent(wiring, offer.sampler):
                return
        OFFERS[space, offer.noun] = offer
        if not families:
            announce(offer, text)


def offer_again(doubts_shipped: bool = False) -> None:
    """Make the running prompt's kept offers, once no mark was found. Only a check of the set-up doubts a shipped reader.

    Models with different VAEs can share a latent format, as LTX-Video's versions do.
    """
    with log_malformed_graphs():
        for offer in OFFERS.values():
            rivals = offer.learner.rivals
            has_shipped = any(is_shipped(rival.name) for rival in rivals)
            if not rivals or offer.prompt.id != get_running_prompt().id or (has_shipped and not doubts_shipped):
                continue
            reader = f"the {'shipped' if has_shipped else 'learned'} reader for {offer.space}"
            doubt = "The model may have another VAE than the one that it was fitted to."
            announce(offer, f"Seal found no mark in this {offer.noun} with {reader}. {doubt}")


def find_offer(offer_id: str) -> Offer | None:
    return next((offer for offer in OFFERS.values() if offer.id == offer_id), None)


def take_offer(offer_id: str, run: int) -> Offer:
    """Return the offer that is being taken up. Its first step starts it afresh, and ends any other."""
    offer = find_offer(offer_id) if run == 0 else None
    if offer:
        TAKEN.clear()
        learner = Learner(offer.learner.latent, offer.learner.latent_frames, offer.learner.rivals)
        TAKEN[offer_id] = replace(offer, learner=learner, passes=PASSES_APART * len(learner.rivals))
    if offer_id not in TAKEN:
        raise InputError("This offer to learn a model has ended, perhaps because ComfyUI was restarted. Run your graph again.")
    return TAKEN[offer_id]


def finish_learning(offer: Offer, result: Calibration) -> dict[str, Any]:
    save_readers([replace(result.reader, latent_space=offer.space)], readers_folder())
    note_families(home(), offer.key, [result.reader.name])
    learner = offer.learner
    prompt = offer.prompt
    sources = []
    if learner.earlier:
        sources.append(f"{len(learner.earlier)} of your earlier outputs")
    if learner.runs:
        noun = "runs" if learner.runs > 1 else "run"
        sources.append(f"{learner.runs} unmarked {noun} of your graph")
    lines = [
        f"Learned from {' and '.join(sources)}.",
        result.describe(),
        f"Seal and Verify now use it, also on {offer.noun}s that you marked before.",
        "Keep it with your key: 'Open the ledger' exports a backup that holds it.",
    ]
    step: dict[str, Any] = {"state": "learned", "text": "\n".join(lines), "family": result.reader.name, "scores": result.scores}
    if any(map(prompt.wiring.nodes_of_kind, READING_NODES)):
        step |= {"prompt": prompt.wiring.graph, "workflow": prompt.workflow, "targets": prompt.targets}
    return step


def take_step(offer: Offer, images: Tensor | None, grid: Sequence[int] | None, progress: Progress) -> dict[str, Any]:
    """Learn from a run's pictures, or without any from earlier outputs. The result has the prompt to queue next, if any."""
    learner = offer.learner
    wiring = offer.prompt.wiring
    if not makes_latent(wiring, offer.sampler):
        raise InputError("This graph samples inside another node, such as a detailer. Run the model once with a stock sampler.")
    if images is None:
        model = model_of(wiring.graph, wiring.graph[offer.sampler])
        learner.add_earlier(Path(folder_paths.get_output_directory()), model, part(progress, 0, SEARCH_SHARE))
    elif offer.noise is None:
        raise InputError("The graph's sampler used no noise.")
    elif grid and tuple(grid) != offer.noise.shape[-2:]:
        raise InputError("The latent is resized after the last marked pass. Give the later sampler the marked model too.")
    else:
        learner.add_run(images, offer.noise)
        offer.noise = None
    name = free_name(offer.space.lower(), [readers_folder()])
    if result := learner.try_calibrating(name, part(progress, SEARCH_SHARE, 1), log_skipped):
        return finish_learning(offer, result)
    run = learner.runs + 1
    runs = learner.runs + learner.runs_left
    text = f"Making unmarked {offer.noun} {run} of {runs} with your graph. Nothing is saved."
    prompt = build_unmarked_run(wiring, offer.sampler, offer.id, run)
    return {"state": "running", "text": text, "run": run, "runs": runs, "prompt": prompt}


def try_step(offer_id: str, run: int, images: Tensor | None, grid: Sequence[int] | None, progress: Progress) -> dict[str, Any]:
    """Take a step, and return any reason not to go on as its result: the graph itself is not at fault."""
    try:
        step = take_step(take_offer(offer_id, run), images, grid, progress)
    except InputError as error:
        step = {"state": "failed", "text": str(error), "final": isinstance(error, NoTrace | NotNeeded)}
    if step["state"] != "running":
        TAKEN.pop(offer_id, None)
    return step
