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
from itertools import islice
from pathlib import Path

import av
import psutil
import torch
from PIL import Image

from anchormark_core import (
    SCHEMES,
    Clip,
    Key,
    Sealer,
    Verifier,
    check,
    find_readers,
    load_key,
    load_picture,
    look_up,
    save_key,
    seal_file,
)
from anchormark_core.attacks.clips import encode_h264
from anchormark_core.attacks.pictures import attack, compress, rotate
from anchormark_core.common.atomic_write import write_new
from anchormark_core.copying.master import prepare_master
from anchormark_core.imaging.filters import shrink_to_fit
from anchormark_core.learning.known_seed_cases import Case, read_cases
from anchormark_core.ledger.index import PER_VIEW
from anchormark_core.ledger.nouns import Entry, Feature, File, View
from anchormark_core.ledger.recording import make_entry
from anchormark_core.ledger.store import Ledger
from anchormark_core.media.clips import ClipFile, TensorFrame
from anchormark_core.media.pictures import read_still
from anchormark_core.media.sources import as_content
from anchormark_core.research.known_seed_replay import MESSAGE, replay_key
from anchormark_core.sealing.job import Books

from comfy_server import ROOT, comfyui_folder

SAMPLES = ROOT / "tests" / "fixtures" / "v1"
STRANGER = Key(bytes(32))
KNOWN = (("flux1", "sdxl"), ("flux1", "painted"))  # families that a key is used with. The paint reader is the dearest
MANY_KEYS = 30
MANY_BUYERS = 10_000
COMMAND = ("-m", "anchormark_core")
KEY = ("--key", str(SAMPLES / "test.key"))
VERIFY = (*COMMAND, "verify", *KEY, "--json")
SD21 = {
    "image_size": 32, "in_channels": 4, "out_channels": 4, "model_channels": 320, "num_res_blocks": [2, 2, 2, 2],
    "channel_mult": [1, 2, 4, 4], "transformer_depth": [1, 1, 1, 1, 1, 1, 0, 0], "transformer_depth_middle": 1,
    "transformer_depth_output": [1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0], "num_head_channels": 64, "context_dim": 1024,
    "use_spatial_transformer": True, "use_linear_in_transformer": True,
}  # fmt: skip


def measure_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def measure_process(*command: str | Path) -> tuple[float, float]:
    """Return the seconds that a process takes, and its peak memory in MB with its children's."""
    start = time.perf_counter()
    peak = 0
    process = psutil.Popen([sys.executable, *command], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            members = (process, *process.children(recursive=True))
            peak = max(peak, sum(member.memory_info().rss for member in members))
        except psutil.Error:
            continue
        time.sleep(0.1)
    if process.returncode > 1:
        sys.exit(f"This failed: {command}")
    return time.perf_counter() - start, peak / 1e6


@torch.inference_mode()
def time_network_steps() -> dict[int, float]:
    """Return the seconds for one step of ComfyUI's UNet at SD 2.1's size, with random weights, by the picture's side."""
    sys.path.insert(0, str(comfyui_folder()))
    from comfy.cli_args import args

    args.cpu = args.use_pytorch_cross_attention = True
    from comfy.ldm.modules.diffusionmodules.openaimodel import UNetModel

    network = UNetModel(**SD21)
    for weights in network.parameters():
        weights.normal_(0, 0.02)
    count = sum(weights.numel() for weights in network.parameters())
    print(f"The network has {count / 1e6:.0f} million weights.")

    def prepare_step(side: int) -> Callable[[], object]:
        return lambda: network(torch.randn(1, 4, side // 8, side // 8), torch.ones(1), torch.randn(1, 77, 1024))

    prepare_step(128)()
    return {side: measure_seconds(prepare_step(side), 1) for side in (512, 1024)}


def time_decoding(path: Path) -> float:
    return measure_seconds(lambda: Image.open(path).load(), 9)


def time_in_decodes(path: Path, work: Callable[[], object], repeats: int) -> tuple[float, float]:
    """Return the work's time in decodes and in seconds.

    The decode is timed on both sides of the work, so that both meet the same machine.
    """
    before = time_decoding(path)
    taken = measure_seconds(work, repeats)
    after = time_decoding(path)
    return 2 * taken / (before + after), taken


def describe_time(path: Path, work: Callable[[], object], repeats: int = 3) -> str:
    decodes, taken = time_in_decodes(path, work, repeats)
    return f"{decodes:.1f} decodes ({taken:.2f} s)"


def choose_squares(cases: Path) -> list[Case]:
    """Return one case of each family. Plain Pillow refuses the only sd15 pictures of this size, for their bad checksums."""
    square = [case for case in read_cases(cases) if (case.width, case.height, case.kind) == (1024, 1024, "deterministic")]
    by_family = {case.family: case for case in reversed(square) if case.family != "sd15"}
    return list(by_family.values())


def prepare_readings(case: Case, family: str, known: tuple[str, ...] = ()) -> dict[str, Callable[[], object]]:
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
    for case in choose_squares(cases):
        for family in (case.family, "auto"):
            for name, work in prepare_readings(case, family).items():
                repeats = 1 if "full" in name else 3
                print(f"{case.image}, family {family}, {name}: {describe_time(case.path, work, repeats)}", flush=True)
        for known in KNOWN:
            for name, work in prepare_readings(case, "auto", known).items():
                if name.startswith("nothing"):
                    repeats = 1 if "full" in name else 3
                    print(f"{case.image}, known {known}, {name}: {describe_time(case.path, work, repeats)}", flush=True)
    for family in (case.family, "auto"):
        _, peak = measure_process(*VERIFY, case.path, "--family", family)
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
    """Time the work with another program on every core, where a fair share of the machine is a half."""
    case = choose_squares(cases)[0]
    works = {"PNG decode": lambda: Image.open(case.path).load(), **prepare_readings(case, case.family)}
    idle = {name: measure_seconds(work, 5) for name, work in works.items()}
    with busy_machine():
        for name, work in works.items():
            print(f"{name}: {measure_seconds(work, 5) / idle[name]:.1f} times slower on a busy machine", flush=True)


def inversion(cases: Path) -> None:
    rotated = statistics.median(measure_seconds(prepare_readings(case, case.family)["rotated"]) for case in choose_squares(cases))
    for side, step in time_network_steps().items():
        print(f"One step at {side} px: {step:.1f} s. A hundred take {100 * step / rotated:,.0f} times a rotated 1024 px picture.")


def sealing(cases: Path) -> None:
    sealer = Sealer(STRANGER, MESSAGE)
    for case in choose_squares(cases):
        work = partial(sealer.seal, load_picture(case.path))
        print(f"{case.image}, sealed: {describe_time(case.path, work)}", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("large.png", "large.jpg"):
            large = Path(scratch, name)
            Image.open(case.path).convert("RGB").resize((4000, 4000)).save(large)
            taken, peak = measure_process(*COMMAND, "seal", large, *KEY, "--message", MESSAGE, "--out", Path(scratch, "out"))
            print(f"16 megapixels, {name}, sealed by the command: {taken:.0f} s, {peak:.0f} MB", flush=True)


def batches(cases: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for count in (100, 1000):
            folder = Path(scratch, str(count))
            folder.mkdir()
            for index in range(count):
                shutil.copy(SAMPLES / "marked.png", folder / f"{index}.png")
            for jobs in ("1", "2"):
                taken, peak = measure_process(*VERIFY, folder, "--family", "demo", "--jobs", jobs)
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
    chosen = choose_squares(cases)
    verifier = Verifier([STRANGER], find_readers(), search="quick")
    sealed = [Sealer(STRANGER, MESSAGE).seal(load_picture(case.path)) for case in chosen]
    others = list_other_entries(cases)
    with tempfile.TemporaryDirectory() as scratch:
        held = Ledger(Path(scratch, "ledger"))
        for count in (2_000, 20_000):
            add_fillers(held, count - held.create().count(), others)
            for case, result in zip(chosen, sealed, strict=True):
                # The blind search is the same with a ledger and without, so it is left out.
                blind = replace(verifier, search="none")
                plain = load_picture(case.path)
                alone, _ = time_in_decodes(case.path, partial(look_up, blind, plain, []), 5)
                helped, _ = time_in_decodes(case.path, partial(look_up, blind, plain, [held]), 5)
                number = held.add(make_entry(result.marks, as_content(result.pixels), case.image))
                copy = shrink_to_fit(attack(result.pixels, "photographed", 0.12, random.Random(0)).pixels, 1024)
                work = partial(look_up, verifier, compress(copy, "JPEG", 80), [held])
                if work().found_by != "ledger":
                    sys.exit(f"{case.image} was not recognised, so its time would mean nothing.")
                print(f"{count} records, {case.image}: recognised in {describe_time(case.path, work, 5)}", end="; ")
                print(f"finding nothing takes {helped - alone:.1f} decodes more", flush=True)
                held.forget([number])
            print(f"{count} records take {Path(held.path).stat().st_size / 1e6:.0f} MB")


def count_cpu_seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the median time on all cores together."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times)


def count_cpu_decodes(path: Path, work: Callable[[], object], repeats: int) -> float:
    before = count_cpu_seconds(lambda: Image.open(path).load(), 9)
    taken = count_cpu_seconds(work, repeats)
    after = count_cpu_seconds(lambda: Image.open(path).load(), 9)
    return 2 * taken / (before + after)


def list_other_entries(cases: Path) -> list[Entry]:
    """Return entries for the pictures that `choose_squares` leaves out. They borrow one mark."""
    chosen = choose_squares(cases)
    marks = Sealer(STRANGER, MESSAGE).seal(load_picture(chosen[0].path)).marks
    return [make_entry(marks, read_still(case.path), case.image) for case in read_cases(cases) if case not in chosen]


def sifting(cases: Path) -> None:
    """Time a stranger's file: with `recorded`, and with the blind searches for one key and for many."""
    others = list_other_entries(cases)
    keys = [Key(bytes([number]) * 32) for number in range(MANY_KEYS)]
    with tempfile.TemporaryDirectory() as scratch:
        held = Ledger(Path(scratch, "ledger"))
        for records, count in ((2_000, 1), (2_000, MANY_KEYS), (20_000, 1)):
            add_fillers(held, records - held.create().count(), others)
            costs = []
            for case in choose_squares(cases):
                work = partial(check, Verifier(keys[:count], find_readers()), case.path, held, recorded_only=True)
                if work().is_searched:
                    sys.exit(f"{case.image} was taken for a recorded work, so its time would mean nothing.")
                costs.append(f"{count_cpu_decodes(case.path, work, 5):.1f}")
            print(f"recorded, {records} records, {count} keys: {', '.join(costs)} decodes of CPU time", flush=True)


def keys(cases: Path) -> None:
    case = choose_squares(cases)[0]
    with tempfile.TemporaryDirectory() as scratch:
        options = []
        for number in range(MANY_KEYS):
            save_key(Key(bytes([number]) * 32), Path(scratch, f"{number}.key"))
            options += ["--key", str(Path(scratch, f"{number}.key"))]
        for count in (1, MANY_KEYS):
            taken, peak = measure_process(*COMMAND, "verify", case.path, "--search", "quick", *options[: 2 * count])
            print(f"quick, with nothing to find and {count} keys, by the command: {taken:.0f} s, {peak:.0f} MB", flush=True)


def gallery(cases: Path) -> None:
    """Run the command, with its defaults, on a folder of strangers' PNGs."""
    strangers = choose_squares(cases)
    with tempfile.TemporaryDirectory() as scratch:
        held = Ledger(Path(scratch, "ledger"))
        add_fillers(held, 2_000, list_other_entries(cases))
        originals = [shutil.copy(case.path, Path(scratch, f"{index}.png")) for index, case in enumerate(strangers)]
        for count in (500, 5_000):
            folder = Path(scratch, str(count))
            folder.mkdir()
            for index in range(count):
                (folder / f"{index}.png").hardlink_to(originals[index % len(originals)])
            taken, peak = measure_process(*VERIFY, folder, "--search", "recorded", "--ledger", held.path)
            print(f"{count} files, recorded: {taken / 60:.1f} min, {peak:.0f} MB", flush=True)


def copies(cases: Path) -> None:
    """Time a buyer's copy beside its encoding, the command with few and many buyers, and a leak among many."""
    path = choose_squares(cases)[0].path
    with tempfile.TemporaryDirectory() as scratch:
        held = Ledger(Path(scratch, "ledger"))
        copier = prepare_master(path, path.name, Sealer(STRANGER, MESSAGE), Books(held)).copier
        names = (f"buyer {number}" for number in range(10**6))

        def write_copy() -> None:
            name = next(names)
            write_new(Path(scratch, name, path.name), copier.make_copy(name, path.name, held)[0], private=False)

        samples = read_still("copy", copier.encode("buyer", copier.gain, copier.quality)).pixels.mul(255).round().byte()
        encode = partial(copier.format.encode, samples.permute(1, 2, 0).contiguous().numpy(), copier.quality)
        print(f"a copy, recorded and written: {describe_time(path, write_copy, 15)}")
        print(f"its encoding alone: {describe_time(path, encode, 15)}")
        with held.write() as changes:
            for name in islice(names, MANY_BUYERS - 15):
                file = File(path.name, name, time="2026-01-01T00:00:00+00:00")
                changes.add_copy(copier.digest, replace(copier.mark, recipient=name), file)
        leak = compress(shrink_to_fit(load_picture(Path(scratch, "buyer 0", path.name)), 640), "WEBP", 75)
        trace = partial(check, Verifier([STRANGER], find_readers()), leak, held)
        named = [recipient.name for recipient in trace().recipients or ()]
        print(f"verifying a leak, which names {named} of {len(held.list_buyers())} buyers: {describe_time(path, trace)}")
        print(f"that ledger takes {Path(held.path).stat().st_size / 1e6:.1f} MB", flush=True)
        for count in (60, 600):
            Path(scratch, "list").write_text("".join(f"buyer {number}\n" for number in range(count)), "utf-8")
            options = "--for", f"{scratch}/list", "--ledger", f"{scratch}/{count}.ledger", "--out", f"{scratch}/{count}"
            taken, peak = measure_process(*COMMAND, "copies", path, *KEY, "--message", MESSAGE, *options)
            print(f"{count} copies, by the command: {taken:.0f} s, {peak:.0f} MB", flush=True)


def photos(cases: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        photo = Path(scratch, "photo.jpg")
        for megapixels, size in {1: (1152, 864), 10: (3648, 2736), 50: (8160, 6120)}.items():
            Image.open(choose_squares(cases)[0].path).convert("RGB").resize(size).save(photo, quality=90)
            taken, peak = measure_process(*VERIFY, photo, "--family", "sdxl")
            print(f"{megapixels} megapixels, unmarked, full search: {taken:.0f} s, {peak:.0f} MB", flush=True)


def video(cases: Path) -> None:
    """Time the first clip that `cases` lists.

    It is sealed, or replayed as marked, and played back and forth for five seconds or fifty.
    """
    case = next(case for case in read_cases(cases) if case.is_clip)
    clip, noise = case.load_clip()
    frames = [frame.pixels() for frame in clip.frames()]
    swing = frames + frames[-2:0:-1]
    with tempfile.TemporaryDirectory() as scratch:
        plain = Path(scratch, "81.mp4")
        key = replay_key(noise.flatten(0, 1), SCHEMES["anchormark"], MESSAGE, frame_channels=noise.shape[1])
        for length in (81, 810):
            looped = Clip(clip.size, 16, length, partial(play_in_loop, swing, length))
            source = Path(scratch, f"{length}.mp4")
            sealed = Path(scratch, f"sealed-{length}.mp4")
            source.write_bytes(encode_h264(looped, crf=19))
            seal_file(source, sealed, load_key(KEY[1]), MESSAGE)
            taken, peak = measure_process(*VERIFY, sealed)
            print(f"{length} sealed frames, by the command: {taken:.0f} s, {peak:.0f} MB", flush=True)
        for name, path, its_key in (("in the noise", plain, key), ("sealed", Path(scratch, "sealed-81.mp4"), load_key(KEY[1]))):
            work = partial(Verifier([its_key], find_readers()).verify_clip, ClipFile(path).open_as_video())
            if work().message != MESSAGE:
                sys.exit(f"The clip marked {name} was not read, so its time would mean nothing.")
            decode = measure_seconds(partial(decode_video, path), 5)
            taken = measure_seconds(work)
            print(f"Five seconds, {name}: {taken / decode:.1f} decodes to RGB ({taken:.2f} s)", flush=True)


def play_in_loop(frames: list[torch.Tensor], length: int) -> Iterator[TensorFrame]:
    return (TensorFrame(index / 16, frames[index % len(frames)]) for index in range(length))


def decode_video(path: Path) -> None:
    with av.open(path) as file:
        for frame in file.decode(video=0):
            frame.to_ndarray(format="rgb24")


def main() -> None:
    listed = (verification, busy, sealing, ledger, sifting, gallery, keys, copies, photos, batches, inversion, video)
    parts = {part.__name__: part for part in listed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--part", choices=list(parts), nargs="+", default=["verification"])
    arguments = parser.parse_args()
    print(f"{torch.get_num_threads()} threads, torch {torch.__version__}")
    for name in arguments.part:
        parts[name](arguments.cases)


if __name__ == "__main__":
    main()
