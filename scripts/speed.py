"""Speed and memory, as ratios within one run. It needs a case list of real pictures, and an otherwise idle machine."""

import argparse
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import psutil
import torch
from PIL import Image

from anchormark_core import SCHEMES, Key, Verifier, find_readers
from anchormark_core.lab.cases import Case, read_cases
from anchormark_core.lab.replay import MESSAGE, record
from anchormark_core.media.attacks import rotate

from comfy_server import ROOT, comfyui_folder

SAMPLES = ROOT / "tests" / "fixtures" / "v1"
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
    start, peak = time.perf_counter(), 0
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


def time_case(case: Case, unknown_family: bool) -> dict[str, float]:
    pixels, noise = case.load()
    key, turned = record(noise, SCHEMES["anchormark"], MESSAGE), rotate(pixels, 37.3)
    times = {"decode": seconds(lambda: Image.open(case.path).load(), 7)}
    for label, readers in [("", find_readers(case.family)), *[(", family unknown", find_readers())] * unknown_family]:
        ours, stranger = Verifier([key], readers), Verifier([Key(bytes(32))], readers)
        if ours.verify(pixels).message != MESSAGE or ours.verify(turned).message != MESSAGE:
            sys.exit(f"{case.image} was not read, so its times would mean nothing.")
        times[f"unedited{label}"] = seconds(partial(ours.verify, pixels))
        times[f"rotated{label}"] = seconds(partial(ours.verify, turned))
        times[f"nothing found{label}"] = seconds(partial(stranger.verify, pixels), 1)
    return times


def verification(cases: Path) -> None:
    square = [case for case in read_cases(cases) if (case.width, case.height, case.kind) == (1024, 1024, "deterministic")]
    # One of each family. Plain Pillow refuses the only sd15 pictures of this size, for their bad checksums.
    chosen = list({case.family: case for case in reversed(square) if case.family != "sd15"}.values())
    rows = {case: time_case(case, index == 0) for index, case in enumerate(chosen)}
    for case, times in rows.items():
        print(
            case.image, *(f"{name}: {value:.3f} s ({value / times['decode']:.1f}x)" for name, value in times.items()), sep="\n  "
        )
    for family in (chosen[0].family, "auto"):
        peak = peak_of("-m", "anchormark_core", "verify", chosen[0].path, "--key", SAMPLES / "test.key", "--family", family)[1]
        print(f"Peak memory of a search that finds nothing, family {family}: {peak:.0f} MB")
    rotated = statistics.median(times["rotated"] for times in rows.values())
    for side, step in network_steps().items():
        print(f"One step at {side} px: {step:.1f} s. A hundred take {100 * step / rotated:,.0f} times a rotated 1024 px picture.")


def batches(photo: Path) -> None:
    verify = ("-m", "anchormark_core", "verify", "--key", SAMPLES / "test.key", "--json")
    with tempfile.TemporaryDirectory() as scratch:
        for count in (100, 1000):
            folder = Path(scratch, str(count))
            folder.mkdir()
            for index in range(count):
                shutil.copy(SAMPLES / "marked.png", folder / f"{index}.png")
            for jobs in ("1", "2"):
                taken, peak = peak_of(*verify, folder, "--family", "demo", "--jobs", jobs)
                print(f"{count} marked 512 px files, {jobs} jobs: {count / taken:.1f} files a second, {peak:.0f} MB", flush=True)
        for megapixels, size in {1: (1152, 864), 10: (3648, 2736), 50: (8160, 6120)}.items():
            Image.open(photo).convert("RGB").resize(size).save(Path(scratch, "photo.jpg"), quality=90)
            taken, peak = peak_of(*verify, Path(scratch, "photo.jpg"), "--family", "sdxl")
            print(f"{megapixels} megapixels, unmarked, full search: {taken:.0f} s, {peak:.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--part", choices=("verification", "batches"), default="verification")
    arguments = parser.parse_args()
    print(f"{torch.get_num_threads()} threads, torch {torch.__version__}")
    if arguments.part == "verification":
        verification(arguments.cases)
    else:
        batches(read_cases(arguments.cases)[0].path)


if __name__ == "__main__":
    main()
