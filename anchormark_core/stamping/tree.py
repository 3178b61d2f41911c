"""A Merkle tree. Its leaves and inner nodes are texts with different openings, so neither can pass for the other."""

import hashlib
import re
from collections.abc import Sequence

from ..common.errors import InputError
from ..ledger.nouns import File, Mark

SALT_BYTES = 32
LEAF_OPENING = "anchormark-leaf 1"
NODE_OPENING = "anchormark-node"
LEAF = re.compile(
    rf"{LEAF_OPENING}\nsalt [0-9a-f]{{64}}\nfile [a-z]+ [0-9a-f]{{64}}\n(mark [0-9a-f ]+\n)+(copy [0-9a-f]{{64}}\n)*".encode()
)
# A path has a step for each level: the side on which the other node lies, and that node's hash.
LEFT = b"l"
RIGHT = b"r"
STEP_BYTES = 33
SIDE_NAMES = {LEFT: "left", RIGHT: "right"}
WRITTEN_STEP = re.compile(rb"(left|right) ([0-9a-f]{64})\n")


def hash_text(text: bytes) -> bytes:
    return hashlib.sha256(text).digest()


def write_leaf(salt: bytes, file: File, marks: Sequence[Mark], copies: Sequence[str]) -> bytes:
    """Return what a stamp binds of one file. The salt keeps its hash from telling anything to the holders of other leaves."""
    lines = [LEAF_OPENING, f"salt {salt.hex()}", f"file {file.hashed or 'unknown'} {file.sha256}"]
    lines += sorted({f"mark {mark.fingerprint} {mark.nonce.hex()} {mark.message.encode().hex()}" for mark in marks})
    lines += [f"copy {copy}" for copy in copies]
    return "".join(f"{line}\n" for line in lines).encode()


def check_leaf(leaf: bytes, small_copy: bytes) -> None:
    if not LEAF.fullmatch(leaf):
        raise InputError("Its leaf is damaged.")
    if f"\ncopy {hash_text(small_copy).hex()}\n".encode() not in leaf:
        raise InputError("Its small copy is not the one that its leaf names.")


def write_node(left: bytes, right: bytes) -> bytes:
    return f"{NODE_OPENING} {left.hex()} {right.hex()}".encode()


def list_paths(leaf_hashes: Sequence[bytes]) -> list[bytes]:
    """Return each leaf's path to the root. A node with no neighbour moves up as it is."""
    paths = [b""] * len(leaf_hashes)
    level = list(leaf_hashes)
    depth = 0
    while len(level) > 1:
        for leaf in range(len(paths)):
            other = (leaf >> depth) ^ 1
            if other < len(level):
                paths[leaf] += (RIGHT if other % 2 else LEFT) + level[other]
        pairs = [level[start : start + 2] for start in range(0, len(level), 2)]
        level = [hash_text(write_node(*pair)) if len(pair) == 2 else pair[0] for pair in pairs]
        depth += 1
    return paths


def list_steps(path: bytes) -> list[tuple[bytes, bytes]]:
    return [(path[start : start + 1], path[start + 1 : start + STEP_BYTES]) for start in range(0, len(path), STEP_BYTES)]


def climb(leaf: bytes, path: bytes) -> bytes:
    """Return the text at the top of the tree, whose hash is the root."""
    text = leaf
    for side, other in list_steps(path):
        text = write_node(other, hash_text(text)) if side == LEFT else write_node(hash_text(text), other)
    return text


def write_path(path: bytes) -> bytes:
    return "".join(f"{SIDE_NAMES[side]} {other.hex()}\n" for side, other in list_steps(path)).encode()


def parse_path(text: bytes) -> bytes:
    if WRITTEN_STEP.sub(b"", text):
        raise InputError("Its path is damaged.")
    return b"".join(side[:1] + bytes.fromhex(other.decode()) for side, other in WRITTEN_STEP.findall(text))
