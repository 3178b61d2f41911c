"""Signing a file's Content Credentials (C2PA), by the `c2pa-python` package. Nobody is contacted, not even for the time."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from PIL import Image

from ..common.errors import InputError, MissingExtra
from ..common.labels import SOURCE_TYPES
from ..common.version import __version__
from .certificates import Certificate, save_certificate
from .choices import Publishing
from .labels import VOCABULARY
from .redaction import list_redactions

OUR_ASSERTION = "anchormark.mark"
AGENT = {"name": "AnchorMark", "version": __version__}
SETTINGS = {
    "builder": {"thumbnail": {"enabled": False}},  # an ingredient's would show the unsealed picture
    "verify": {"remote_manifest_fetch": False, "ocsp_fetch": False},
}
REASON = "c2pa.trade-secret.present"  # the nearest of the standard's reasons for a redaction
VALID = ("Valid", "Trusted")
UNTRUSTED = "signingCredential.untrusted"


class Statement(NamedTuple):
    """What a manifest says."""

    choices: Publishing
    fingerprint: str | None  # of the key that marked the file, if that is known
    parent: BinaryIO | None  # the file that it was made from, if that has Content Credentials


def import_c2pa() -> Any:
    try:
        import c2pa
    except (ImportError, OSError, RuntimeError):  # the last two are for its native library
        raise MissingExtra("Content Credentials need the 'credentials' extra: pip install c2pa-python") from None
    return c2pa


@contextmanager
def open_context() -> Iterator[tuple[Any, Any]]:
    c2pa = import_c2pa()
    try:
        with c2pa.Context.from_dict(SETTINGS) as context:
            yield c2pa, context
    except c2pa.C2paError as error:
        raise InputError(f"it cannot be signed ({error})") from None


def describe_making(c2pa: Any, builder: Any, media_type: str, statement: Statement) -> None:
    """With no label and no parent, the manifest says only that a file was opened and marked, and not how that was made."""
    source_type = SOURCE_TYPES.get(statement.choices.label)
    if source_type and not statement.parent:
        kinds = c2pa.C2paDigitalSourceType
        is_generated = statement.choices.label == "generated"
        kind = kinds.TRAINED_ALGORITHMIC_MEDIA if is_generated else kinds.COMPOSITE_WITH_TRAINED_ALGORITHMIC_MEDIA
        builder.set_intent(c2pa.C2paBuilderIntent.CREATE, kind)
        return
    builder.set_intent(c2pa.C2paBuilderIntent.EDIT)
    if statement.parent:
        statement.parent.seek(0)
        builder.add_ingredient({"title": "Before sealing", "relationship": "parentOf"}, media_type, statement.parent)
    if source_type:
        builder.add_action({"action": "c2pa.edited", "digitalSourceType": VOCABULARY + source_type})


def find_redactions(c2pa: Any, context: Any, media_type: str, statement: Statement) -> list[str]:
    if not statement.parent:
        return []
    statement.parent.seek(0)
    with c2pa.Reader(media_type, statement.parent, context=context) as reader:
        return list_redactions(json.loads(reader.detailed_json())["manifests"], statement.choices.without_workflow)


def check_signature(c2pa: Any, context: Any, media_type: str, file: BinaryIO) -> None:
    file.seek(0)
    with c2pa.Reader(media_type, file, context=context) as reader:
        results = (reader.get_validation_results() or {}).get("activeManifest", {})
        faults = [failure["code"] for failure in results.get("failure", ()) if failure["code"] != UNTRUSTED]
        if faults or reader.get_validation_state() not in VALID:
            raise InputError(f"its Content Credentials would not be valid ({', '.join(faults) or 'an earlier manifest is not'})")


def sign(source: BinaryIO, target: BinaryIO, media_type: str, certificate: Certificate, statement: Statement) -> None:
    """Write the signed file to `target`, which can be read too, and make sure that it is valid."""
    mark = {"label": OUR_ASSERTION, "kind": "Json", "data": {"watermark": "AnchorMark", "key_fingerprint": statement.fingerprint}}
    with open_context() as (c2pa, context):
        redactions = find_redactions(c2pa, context, media_type, statement)
        manifest = {"claim_generator_info": [AGENT], "assertions": [mark], "redactions": redactions or None}
        secrets = certificate.algorithm.encode(), certificate.chain.encode(), certificate.private_key.encode()
        with (
            c2pa.Signer.from_info(c2pa.C2paSignerInfo(*secrets, None)) as signer,
            c2pa.Builder(json.dumps(manifest), context) as builder,
        ):
            describe_making(c2pa, builder, media_type, statement)
            for address in redactions:
                builder.add_action({"action": "c2pa.redacted", "reason": REASON, "parameters": {"redacted": address}})
            builder.add_action({"action": "c2pa.watermarked.unbound", "softwareAgent": AGENT})
            source.seek(0)
            builder.sign(signer, media_type, source, target)
        check_signature(c2pa, context, media_type, target)


def check_can_sign(certificate: Certificate) -> None:
    """Refuse now what would fail on every file: a missing package, or a certificate that has ended or is for another use."""
    blank = io.BytesIO()
    Image.new("RGB", (8, 8)).save(blank, "PNG")
    try:
        sign(blank, io.BytesIO(), "image/png", certificate, Statement(Publishing(label="generated"), None, None))
    except MissingExtra:
        raise
    except InputError as error:
        raise InputError(f"This certificate cannot sign Content Credentials. On a trial picture, {error}.") from None


def adopt_certificate(home: Path, certificate: Certificate) -> None:
    """Make it the one that signs, unless it cannot."""
    check_can_sign(certificate)
    save_certificate(home, certificate)
