"""Make a vocabulary for the ledger's index: `python scripts/train/vocabulary.py PICTURE... --out FILE`.

Stored ledgers depend on the shipped one, so a new one needs a new version of the ledger.
"""

from pathlib import Path

import click
import torch
from safetensors.torch import save_file
from torch import Tensor

from anchormark_core.imaging.filters import luma, within
from anchormark_core.ledger.sift import MOST_FOUND, sift
from anchormark_core.ledger.small_copies import SIDE
from anchormark_core.media.pictures import load_picture

CENTROIDS = 2048  # for each half. That gives four million words, so that a large ledger has only a few features in each
COMPONENTS = 16  # with more, two views of one feature share a word no more often, and unrelated ones more
SIGNED = slice(12, 76)  # the components behind the signature. The first ones hardly differ within a word
ROUNDS = 12


def k_means(points: Tensor, count: int) -> Tensor:
    centroids = points[torch.randperm(len(points))[:count]]
    for _ in range(ROUNDS):
        nearest = torch.cat([torch.cdist(some, centroids).argmin(1) for some in points.split(2048)])
        centroids.scatter_reduce_(0, nearest[:, None].expand_as(points), points, "mean", include_self=False)
    return centroids


def trained(descriptors: Tensor) -> dict[str, Tensor]:
    mean = descriptors.mean(0)
    axes = torch.linalg.eigh(descriptors.T.cov())[1].flip(1)
    components = torch.stack([axes[:, half:COMPONENTS:2] for half in (0, 1)])
    return {
        "mean": mean,
        "components": components,
        "centroids": torch.stack([k_means(half, CENTROIDS) for half in (descriptors - mean) @ components]),
        "signature": axes[:, SIGNED] @ torch.linalg.qr(torch.randn(64, 64))[0],
    }


@click.command()
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--out", type=click.Path(dir_okay=False), required=True)
def main(paths: tuple[Path, ...], out: str) -> None:
    torch.manual_seed(0)
    found = [sift(luma(within(load_picture(path), side)), MOST_FOUND) for path in paths for side in (SIDE, 3 * SIDE // 2)]
    descriptors = torch.cat([each.descriptors for features in found for each in (features, features.mirrored())])
    save_file({name: each.half().contiguous() for name, each in trained(descriptors).items()}, out)


if __name__ == "__main__":
    main()
