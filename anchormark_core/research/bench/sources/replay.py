"""The source that replays real pictures with their seeds."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import zip_longest
from pathlib import Path

import torch
from torch import Tensor

from ....common.cell_grid import grid_of
from ....common.errors import InputError
from ....common.settings import DEFAULT
from ....learning.fitting import Moments, fit, measure, read_upright, score_picture
from ....learning.known_seed_cases import Case, read_cases, select_unrelated
from ....learning.latents import latent_of
from ....learning.reader_calibration import CHANCE_SCORE
from ....learning.saved_outputs import Output, find_outputs, list_media_files
from ....media.pictures import load_picture
from ....readers.pixel import PixelReader
from ....readers.store import find_readers, for_pictures
from ....schemes import DEFAULT_SCHEME, as_scheme
from ...known_seed_replay import replay
from ..trial import Measures, NotRun, Trial


@dataclass(frozen=True)
class ReplayPicture:
    path: Path
    name: str
    family: str
    seed: int
    load: Callable[[], tuple[Tensor, Tensor]]  # the picture and its noise
    reader: Callable[[], PixelReader]


@lru_cache(2)
def load_with_noise(picture: ReplayPicture) -> tuple[Tensor, Tensor]:
    pixels, noise = picture.load()
    return pixels, noise.flatten(0, -3)


def load_output(output: Output, reader: PixelReader) -> tuple[Tensor, Tensor]:
    pixels = load_picture(output.path)
    return pixels, output.noise(pixels, latent_of(reader))


def interleave_families(pictures: list[ReplayPicture]) -> list[ReplayPicture]:
    """Let the families take turns, so that the first few pictures are a fair sample."""
    families = []
    for name in sorted({picture.family for picture in pictures}):
        families.append([picture for picture in pictures if picture.family == name])
    interleaved: list[ReplayPicture] = []
    for turn in zip_longest(*families):
        interleaved += [picture for picture in turn if picture]
    return interleaved


class ReplaySource:
    kind = "replay"
    paper_settings = DEFAULT  # plain noise has no template, and pixel readers need a larger anchor

    def __init__(
        self, pictures: list[ReplayPicture], description: str, seed: int, others: list[ReplayPicture] | None = None
    ) -> None:
        self.pictures = interleave_families(pictures)
        self.description = description
        self.available = len(pictures)
        self.seed = seed
        self.others = others or []
        self.paintable = [picture.path for picture in (*self.pictures, *self.others)]

    @classmethod
    def from_cases(cls, path: Path, seed: int) -> "ReplaySource":
        """Make a source of the pictures in a case list.

        Each picture gets a reader fitted without its seed, and without its group if its family has another.
        """
        cases = [case for case in read_cases(path) if not case.is_clip]
        plain = [case for case in cases if case.kind == "deterministic"]

        @cache
        def measure_case(case: Case) -> Moments:
            return measure(*case.load(), case.seed)

        @cache
        def fit_without(case: Case) -> PixelReader:
            others = select_unrelated(case, plain)
            if not others:
                raise InputError(f"{path} has only one {case.family} seed, so no reader can be fitted without it.")
            return fit(case.family, [measure_case(other) for other in others])

        pictures = {}
        for case in cases:
            pictures[case] = ReplayPicture(case.path, case.image, case.family, case.seed, case.load, partial(fit_without, case))
        others = [pictures[case] for case in cases if case not in plain]
        return cls([pictures[case] for case in plain], "real pictures by replay, with readers fitted without them", seed, others)

    @classmethod
    def from_folder(cls, folder: Path, readers: list[PixelReader], seed: int) -> "ReplaySource":
        """Make a source of the pictures in an output folder. Each picture gets the installed reader that reads it best."""
        outputs, skipped = find_outputs(list_media_files(folder))
        outputs = [output for output in outputs if not output.is_clip]
        pictures = []
        for output in outputs:
            try:
                scores = {reader: score_picture(reader, *load_output(output, reader)) for reader in readers}
            except InputError:
                continue
            best = max(scores, key=lambda reader: scores[reader])
            if scores[best] > CHANCE_SCORE:
                load = partial(load_output, output, best)
                get_reader = partial(best.to, torch.device("cpu"))
                pictures.append(ReplayPicture(output.path, output.path.name, best.name, output.draw.seed, load, get_reader))
        if not pictures:
            reason = f"{len(skipped)} have no usable seed, and {len(outputs)} need a reader from 'anchormark calibrate'"
            raise InputError(f"No picture in {folder} can be replayed: {reason}.")
        left_out = f"{len(skipped)} with no usable seed and {len(outputs) - len(pictures)} that no reader reads were left out"
        return cls(pictures, f"a folder of pictures by replay, with the installed readers ({left_out})", seed)

    def keep_only(self, paths: Collection[Path]) -> None:
        """Leave out the other pictures. Readers are still fitted on all of them."""
        self.pictures = [picture for picture in self.pictures if picture.path in paths]
        self.others = [picture for picture in self.others if picture.path in paths]
        self.paintable = [path for path in self.paintable if path in paths]
        self.available = len(self.pictures)

    def family(self, index: int) -> str:
        pictures = [*self.pictures, *self.others]
        return pictures[index].family if index < len(pictures) else "none"

    def picture(self, index: int, trial: Trial | None) -> Tensor:
        pixels, _ = load_with_noise(self.pictures[index])
        return pixels

    def load_noise(self, index: int) -> Tensor:
        _, noise = load_with_noise(self.pictures[index])
        return noise

    def check(self, index: int, trial: Trial, copy: Tensor) -> Measures:
        noise = self.load_noise(index)
        if trial.wrong_key:
            generator = torch.Generator().manual_seed(hash((self.seed, index)) % 2**63)
            noise = torch.randn(noise.shape, generator=generator)
        reader = self.pictures[index].reader()
        others = for_pictures(find_readers())
        if reader.frame_channels and (trial.scheme != DEFAULT_SCHEME or trial.settings.anchor_size):
            raise NotRun("a video model's stills carry only the default scheme and anchor")
        scheme = as_scheme(trial.scheme)
        result = replay(copy, noise, reader, scheme, trial.search, trial.message, trial.settings, trial.version, others)
        return result.to_json()

    def read_noises(self, index: int, copy: Tensor) -> tuple[Tensor, Tensor]:
        noise = self.load_noise(index)
        reader = self.pictures[index].reader()
        return noise, read_upright(reader, copy, grid_of(noise))
