"""Make a vocabulary for the ledger's index: `python scripts/train/vocabulary.py PICTURE... --out FILE`.

Stored ledgers depend on the shipped one, so a new one needs a new version of the ledger.
"""

from pathlib import Path

import click
import torch
from safetensors.torch import save_file
from torch import Tensor

from anchormark_core.imaging.filters import luma, shrink_to_fit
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
        nearest = torch.cat([torch.cdist(batch, centroids).argmin(1) for batch in points.split(2048)])
        centroids.scatter_reduce_(0, nearest[:, None].expand_as(points), points, "mean", include_self=False)
    return centroids


def train_vocabulary(descriptors: Tensor) -> dict[str, Tensor]:
    mean = descriptors.mean(0)
    _, eigenvectors = torch.linalg.eigh(descriptors.T.cov())
    axes = eigenvectors.flip(1)
    components = torch.stack([axes[:, half:COMPONENTS:2] for half in (0, 1)])
    halves = (descriptors - mean) @ components
    centroids = torch.stack([k_means(half, CENTROIDS) for half in halves])
    rotation, _ = torch.linalg.qr(torch.randn(64, 64))
    signature = axes[:, SIGNED] @ rotation
    return {"mean": mean, "components": components, "centroids": centroids, "signature": signature}


@click.command()
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--out", type=click.Path(dir_okay=False), required=True)
def main(paths: tuple[Path, ...], out: str) -> None:
    torch.manual_seed(0)
    descriptors = []
    for path in paths:
        for side in (SIDE, 3 * SIDE // 2):
            brightness = luma(shrink_to_fit(load_picture(path), side))
            features = sift(brightness, MOST_FOUND)
            descriptors.append(features.descriptors)
            descriptors.append(features.mirrored().descriptors)
    vocabulary = train_vocabulary(torch.cat(descriptors))
    save_file({name: value.half().contiguous() for name, value in vocabulary.items()}, out)


if __name__ == "__main__":
    main()
