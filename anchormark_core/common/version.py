"""The version of the pack and of the library."""

import hashlib
from pathlib import Path

__version__ = "1.2.0"

PACKAGE = Path(__file__).parents[1]


def code_digest(package: Path | None = None) -> str:
    """Return a hash of the core's source and weights, which also changes between two releases."""
    package = package or PACKAGE
    digest = hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.safetensors")]):
        name = path.relative_to(package).as_posix()
        file_digest = hashlib.sha256(path.read_bytes()).digest()
        digest.update(name.encode() + file_digest)
    return digest.hexdigest()
