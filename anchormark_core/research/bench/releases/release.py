"""One release of the core, running in a process of its own. What it has sealed and read is kept for the next run."""

import hashlib
import io
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import torch
from safetensors.torch import save
from torch import Tensor

from ....batch.journal import Journal
from ....common.atomic_write import draft_new_file
from ....common.errors import InputError
from ....common.version import PACKAGE, code_digest
from ....keys.key import Key
from ....media.pictures import encode, load_picture
from ...known_seed_replay import ReplayKey

WORKER = Path(__file__).with_name("worker.py")


class Exhibit(NamedTuple):
    """A picture and the key to read it with, as the contents of their files."""

    picture: bytes
    key: bytes

    @classmethod
    def of(cls, pixels: Tensor, key: Key) -> "Exhibit":
        return cls(encode(pixels, "PNG", compress_level=1), encode_key(key))

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.picture + self.key).hexdigest()[:16]

    def save(self, stem: Path) -> dict[str, str]:
        """Write both files, and return their paths as the worker takes them."""
        picture = stem.with_name(f"{stem.name}.png")
        key = stem.with_name(f"{stem.name}.safetensors")
        picture.write_bytes(self.picture)
        key.write_bytes(self.key)
        return {"picture": str(picture), "key": str(key)}


def encode_key(key: Key) -> bytes:
    """Encode one of the bench's throwaway keys, for `worker.StoredKey`."""
    tensors = {"secret": torch.tensor(list(key.reveal()), dtype=torch.uint8)}
    solved = key.solved if isinstance(key, ReplayKey) else {}
    for label, values in solved.items():
        if isinstance(values, bytes):
            tensors[f"stream/{label}"] = torch.tensor(list(values), dtype=torch.uint8)
        else:
            tensors[f"words/{label}"] = values.clone(memory_format=torch.contiguous_format)
    return save(tensors)


def check_out(revision: str, scratch: Path) -> Path:
    """Return a folder that holds a release's package. `revision` is such a folder, or a commit of this checkout."""
    if Path(revision, PACKAGE.name).is_dir():
        return Path(revision).resolve()
    command = ["git", "archive", "--format=zip", "--end-of-options", revision, PACKAGE.name]
    try:
        archive = subprocess.run(command, cwd=PACKAGE.parent, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        problem = f"{revision!r} is neither a folder that holds {PACKAGE.name}, nor a commit that git finds in {PACKAGE.parent}."
        raise InputError(problem) from None
    ZipFile(io.BytesIO(archive)).extractall(scratch)
    return scratch


@dataclass(frozen=True, eq=False)
class Release:
    name: str
    process: "subprocess.Popen[str]"
    journal: Journal
    sealed_folder: Path
    scratch: Path

    def ask(self, request: dict[str, str]) -> dict[str, Any]:
        assert self.process.stdin and self.process.stdout
        print(json.dumps(request), file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        if not answer:
            raise InputError(f"The release {self.name} stopped, with the error above.")
        return json.loads(answer)

    def read(self, copy: Exhibit) -> str | None:
        """Return the message that this release reads in the copy."""
        result = self.journal.get(copy.digest)
        if not result:
            start = time.perf_counter()
            answer = self.ask(copy.save(self.scratch / "copy"))
            result = {"copy": copy.digest, **answer, "seconds": round(time.perf_counter() - start, 2)}
            self.journal.add(result)
        return result["message"]

    def seal(self, plain: Exhibit, message: str) -> Tensor | None:
        """Return the picture as this release seals it, or None if it refuses."""
        kept = self.sealed_folder / f"{plain.digest}.png"
        if not kept.exists():
            with draft_new_file(kept, private=False) as draft:
                paths = plain.save(self.scratch / "plain")
                self.ask({**paths, "message": message, "target": str(draft)})
        return load_picture(kept) if kept.stat().st_size else None


@contextmanager
def running_release(name: str, tree: Path, out: Path, scratch: Path) -> Iterator[Release]:
    """Start the release in `tree`. It has only its shipped readers, and knows nothing of any key's families."""
    digest = code_digest(tree / PACKAGE.name)[:12]
    folder = out / digest
    folder.mkdir(parents=True, exist_ok=True)
    environment = {**os.environ, "ANCHORMARK_HOME": str(scratch / "home"), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", WORKER.read_text("utf-8")]  # so that the working folder leads the path, and not ours
    with (
        closing(Journal(folder / "readings.jsonl", digest, "copy")) as journal,
        subprocess.Popen(command, cwd=tree, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process,
    ):
        yield Release(name, process, journal, folder, scratch)
