"""Speed and memory, as ratios within one run. It needs a case list of real pictures, and an otherwise idle machine."""

import argparse
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import av
import psutil
import torch
from PIL import Image

from anchormark_core import SCHEMES, Clip, Key, Sealer, Verifier, find_readers, load_key, load_picture, look_up, seal_file
from anchormark_core.attacks.clips import encode_h264
from anchormark_core.attacks.pictures import attack, compress, rotate
from anchormark_core.imaging.filters import shrink_to_fit
from anchormark_core.learning.known_seed_cases import Case, read_cases
from anchormark_core.ledger.index import PER_VIEW
from anchormark_core.ledger.nouns import Entry, Feature, View
from anchormark_core.ledger.recording import make_entry
from anchormark_core.ledger.store import Ledger
from anchormark_core.media.clips import ClipFile, TensorFrame
from anchormark_core.media.pictures import read_still
from anchormark_core.media.sources import as_content
from anchormark_core.research.known_seed_replay import MESSAGE, replay_key

from comfy_server import ROOT, comfyui_folder

SAMPLES = ROOT / "tests" / "fixtures" / "v1"
STRANGER = Key(bytes(32))
KNOWN = (("flux1", "sdxl"), ("flux1", "painted"))  # families that a key is used with. The paint reader is the dearest
COMMAND = ("-m", "anchormark_core")
KEY = ("--key", str(SAMPLES / "test.key"))
VERIFY = (*COMMAND, "verify", *KEY, "--json")
SD21 = {
    "image_size": 32, "in_channels": 4, "out_channels": 4, "model_channels": 320, "num_res_blocks": [2, 2, 2, 2],
    "channel_mult": [1, 2, 4, 4], "transformer_depth": [1, 1, 1, 1, 1, 1, 0, 0], "transformer_depth_middle": 1,
    "transformer_depth_output": [1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0], "num_head_channels": 64, "context_dim": 1024,
    "use_spatial_transformer": True, "use_linear_in_transformer": True,
}  # fmt: skip


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_of(*command: str | Path) -> tuple[float, float]:
    """The seconds that a process takes, and its peak memory in MB with its children's."""
    start = time.perf_counter()
    peak = 0
    process = psutil.Popen([sys.executable, *command], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        except psutil.Error:
            continue
        time.sleep(0.02)
    if process.returncode > 1:
        sys.exit(f"This failed: {command}")
    return time.perf_counter() - start, peak / 1e6


@torch.inference_mode()
def network_steps() -> dict[int, float]:
    """Seconds for one step of ComfyUI's UNet at SD 2.1's size, with random weights, by the picture's side."""
    sys.path.insert(0, str(comfyui_folder()))
    from comfy.cli_args import args

    args.cpu = args.use_pytorch_cross_attention = True
    from comfy.ldm.modules.diffusionmodules.openaimodel import UNetModel

    network = UNetModel(**SD21)
    for weights in network.parameters():
        weights.normal_(0, 0.02)
    print(f"The network has {sum(each.numel() for each in network.parameters()) / 1e6:.0f} million weights.")

    def step(side: int) -> Callable[[], object]:
        return lambda: network(torch.randn(1, 4, side // 8, side // 8), torch.ones(1), torch.randn(1, 77, 1024))

    step(128)()
    return {side: seconds(step(side), 1) for side in (512, 1024)}


def decoding(path: Path) -> float:
    return seconds(lambda: Image.open(path).load(), 9)


def timed(path: Path, work: Callable[[], object], repeats: int) -> tuple[float, float]:
    """In decodes and in seconds. The decode is timed on both sides of the work, so that both meet the same machine."""
    before = decoding(path)
    taken = seconds(work, repeats)
    after = decoding(path)
    return 2 * taken / (before + after), taken


def ratio(path: Path, work: Callable[[], object], repeats: int = 3) -> str:
    return "{:.1f} decodes ({:.2f} s)".format(*timed(path, work, repeats))


def squares(cases: Path) -> list[Case]:
    """One of each family. Plain Pillow refuses the only sd15 pictures of this size, for their bad checksums."""
    square = [case for case in read_cases(cases) if (case.width, case.height, case.kind) == (1024, 1024, "deterministic")]
    return list({case.family: case for case in reversed(square) if case.family != "sd15"}.values())


def readings(case: Case, family: str, known: tuple[str, ...] = ()) -> dict[str, Callable[[], object]]:
    pixels, noise = case.load()
    ours = Verifier([replay_key(noise, SCHEMES["anchormark"], MESSAGE)], find_readers(family))
    turned = rotate(pixels, 37.3)
    if ours.verify(pixels).message != MESSAGE or ours.verify(turned).message != MESSAGE:
        sys.exit(f"{case.image} was not read, so its times would mean nothing.")
    stranger = replace(ours, keys=[STRANGER], families={STRANGER.fingerprint: known})
    return {
        "unedited": partial(ours.verify, pixels),
        "rotated": partial(ours.verify, turned),
        "nothing found, quick": partial(replace(stranger, search="quick").verify, pixels),
        "nothing found, full": partial(stranger.verify, pixels),
    }


def verification(cases: Path) -> None:
    for case in squares(cases):
        for family in (case.family, "auto"):
            for name, work in readings(case, family).items():
                print(f"{case.image}, family {family}, {name}: {ratio(case.path, work, 1 if 'full' in name else 3)}", flush=True)
        for known in KNOWN:
            for name, work in readings(case, "auto", known).items():
                if name.startswith("nothing"):
                    print(
                        f"{case.image}, known {known}, {name}: {ratio(case.path, work, 1 if 'full' in name else 3)}", flush=True
                    )
    for family in (case.family, "auto"):
        peak = peak_of(*VERIFY, case.path, "--family", family)[1]
        print(f"Peak memory of a search that finds nothing, family {family}: {peak:.0f} MB")


@contextmanager
def busy_machine() -> Iterator[None]:
    spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(torch.get_num_threads())]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()


def busy(cases: Path) -> None:
    """With another program on every core, a fair share of the machine is a half."""
    case = squares(cases)[0]
    works = {"PNG decode": lambda: Image.open(case.path).load(), **readings(case, case.family)}
    idle = {name: seconds(work, 5) for name, work in works.items()}
    with busy_machine():
        for name, work in works.items():
            print(f"{name}: {seconds(work, 5) / idle[name]:.1f} times slower on a busy machine", flush=True)


def inversion(cases: Path) -> None:
    rotated = statistics.median(seconds(readings(case, case.family)["rotated"]) for case in squares(cases))
    for side, step in network_steps().items():
        print(f"One step at {side} px: {step:.1f} s. A hundred take {100 * step / rotated:,.0f} times a rotated 1024 px picture.")


def sealing(cases: Path) -> None:
    sealer = Sealer(STRANGER, MESSAGE)
    for case in squares(cases):
        print(f"{case.image}, sealed: {ratio(case.path, partial(sealer.seal, load_picture(case.path)))}", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("large.png", "large.jpg"):
            Image.open(case.path).convert("RGB").resize((4000, 4000)).save(Path(scratch, name))
            taken, peak = peak_of(
                *COMMAND, "seal", Path(scratch, name), *KEY, "--message", MESSAGE, "--out", Path(scratch, "out")
            )
            print(f"16 megapixels, {name}, sealed by the command: {taken:.0f} s, {peak:.0f} MB", flush=True)


def batches(cases: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for count in (100, 1000):
            folder = Path(scratch, str(count))
            folder.mkdir()
            for index in range(count):
                shutil.copy(SAMPLES / "marked.png", folder / f"{index}.png")
            for jobs in ("1", "2"):
                taken, peak = peak_of(*VERIFY, folder, "--family", "demo", "--jobs", jobs)
                print(f"{count} marked 512 px files, {jobs} jobs: {count / taken:.1f} files a second, {peak:.0f} MB", flush=True)


def add_fillers(ledger: Ledger, count: int, others: list[Entry]) -> None:
    """Add works with features drawn at random from other real pictures', so that the index is as uneven as a real one."""
    pool = list[Feature]()
    for entry in others:
        pool += entry.work.views[0].features or ()
    rng = random.Random(count)

    def make_filler() -> Entry:
        entry = rng.choice(others)
        digest = rng.randbytes(32).hex()
        work = replace(entry.work, digest=digest, views=[View(0.0, rng.sample(pool, PER_VIEW))])
        return Entry(work, [replace(entry.marks[0], nonce=rng.randbytes(3))], replace(entry.file, sha256=digest))

    ledger.add_all(make_filler() for _ in range(count))


def ledger(cases: Path) -> None:
    chosen = squares(cases)
    verifier = Verifier([STRANGER], find_readers(), search="quick")
    sealed = [Sealer(STRANGER, MESSAGE).seal(load_picture(case.path)) for case in chosen]
    others = [make_entry(sealed[0].marks, read_still(case.path), case.image) for case in read_cases(cases) if case not in chosen]
    with tempfile.TemporaryDirectory() as scratch:
        held = Ledger(Path(scratch, "ledger"))
        for count in (2_000, 20_000):
            add_fillers(held, count - held.create().count(), others)
            for case, result in zip(chosen, sealed, strict=True):
                # The blind search is the same with a ledger and without, so it is left out.
                blind = replace(verifier, search="none")
                plain = load_picture(case.path)
                alone, helped = (timed(case.path, partial(look_up, blind, plain, each), 5)[0] for each in ([], [held]))
                number = held.add(make_entry(result.marks, as_content(result.pixels), case.image))
                copy = shrink_to_fit(attack(result.pixels, "photographed", 0.12, random.Random(0)).pixels, 1024)
                if (work := partial(look_up, verifier, compress(copy, "JPEG", 80), [held]))().found_by != "ledger":
                    sys.exit(f"{case.image} was not recognised, so its time would mean nothing.")
                print(f"{count} records, {case.image}: recognised in {ratio(case.path, work, 5)}", end="; ")
                print(f"finding nothing takes {helped - alone:.1f} decodes more", flush=True)
                held.forget([number])
            print(f"{count} records take {Path(held.path).stat().st_size / 1e6:.0f} MB")


def photos(cases: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for megapixels, size in {1: (1152, 864), 10: (3648, 2736), 50: (8160, 6120)}.items():
            Image.open(squares(cases)[0].path).convert("RGB").resize(size).save(Path(scratch, "photo.jpg"), quality=90)
            taken, peak = peak_of(*VERIFY, Path(scratch, "photo.jpg"), "--family", "sdxl")
            print(f"{megapixels} megapixels, unmarked, full search: {taken:.0f} s, {peak:.0f} MB", flush=True)


def video(cases: Path) -> None:
    """`cases` lists clips. The first is sealed, or replayed as marked, and played back and forth for five seconds or fifty."""
    case = next(each for each in read_cases(cases) if each.is_clip)
    clip, noise = case.load_clip()
    frames = [frame.pixels() for frame in clip.frames()]
    swing = frames + frames[-2:0:-1]
    with tempfile.TemporaryDirectory() as scratch:
        plain = Path(scratch, "81.mp4")
        key = replay_key(noise.flatten(0, 1), SCHEMES["anchormark"], MESSAGE, frame_channels=noise.shape[1])
        for length in (81, 810):
            looped = Clip(clip.size, 16, length, partial(played, swing, length))
            Path(scratch, f"{length}.mp4").write_bytes(encode_h264(looped, crf=19))
            seal_file(Path(scratch, f"{length}.mp4"), Path(scratch, f"sealed-{length}.mp4"), load_key(KEY[1]), MESSAGE)
            taken, peak = peak_of(*VERIFY, Path(scratch, f"sealed-{length}.mp4"))
            print(f"{length} sealed frames, by the command: {taken:.0f} s, {peak:.0f} MB", flush=True)
        for name, path, its_key in (("in the noise", plain, key), ("sealed", Path(scratch, "sealed-81.mp4"), load_key(KEY[1]))):
            work = partial(Verifier([its_key], find_readers()).verify_clip, ClipFile(path).open_as_video())
            if work().message != MESSAGE:
                sys.exit(f"The clip marked {name} was not read, so its time would mean nothing.")
            decode = seconds(partial(decode_video, path), 5)
            taken = seconds(work)
            print(f"Five seconds, {name}: {taken / decode:.1f} decodes to RGB ({taken:.2f} s)", flush=True)


def played(frames: list[torch.Tensor], length: int) -> Iterator[TensorFrame]:
    return (TensorFrame(index / 16, frames[index % len(frames)]) for index in range(length))


def decode_video(path: Path) -> None:
    with av.open(path) as file:
        for frame in file.decode(video=0):
            frame.to_ndarray(format="rgb24")


def main() -> None:
    parts = {part.__name__: part for part in (verification, busy, sealing, ledger, photos, batches, inversion, video)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--part", choices=list(parts), nargs="+", default=["verification"])
    arguments = parser.parse_args()
    print(f"{torch.get_num_threads()} threads, torch {torch.__version__}")
    for name in arguments.part:
        parts[name](arguments.cases)


if __name__ == "__main__":
    main()
