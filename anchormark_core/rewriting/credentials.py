"""Content Credentials (C2PA). They sign a file's bytes, so a sealed copy that kept them would look tampered with."""

import re

CREDENTIALS_NOTE = (
    "It had Content Credentials, which any change would break, so they are left out. "
    "To carry them on, have AnchorMark sign it as it seals it."
)
BOX_UUID = bytes.fromhex("d8fec3d61b0e483c92975828877ec481")
PROVENANCE = re.compile(rb"""dcterms:provenance\s*=\s*("[^"]*"|'[^']*')|<dcterms:provenance\b.*?</dcterms:provenance>""", re.S)


def has_credentials_link(xmp: bytes) -> bool:
    """Return whether XMP leads to a manifest, which may lie on a server."""
    return PROVENANCE.search(xmp) is not None


def strip_credentials(xmp: bytes) -> bytes:
    """Return the XMP with that link blanked out. It keeps its length, so whatever holds it stays valid."""
    return PROVENANCE.sub(lambda link: b" " * len(link[0]), xmp)
