"""Asking for a time stamp and checking one, by the `rfc3161-client` package. A token here is an authority's whole answer."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from typing import Any, NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from ..common.errors import InputError, MissingExtra
from ..common.text import decode_text, printable
from ..publishing.certificates import BLOCK
from .tree import hash_text

MAX_TOKEN_BYTES = 2**18
MAX_ROOT_BYTES = 2**20
GRANTED = 0
SEQUENCE = 0x30
FIRST_OPTION = 0xA0  # the tag of a token's content, and then of its certificates
NO_TOKEN = "It is not a time stamp, or it is damaged."
MAX_QUOTED = 200  # characters of an authority's own words


class Signed(NamedTuple):
    """What an authority has vouched for."""

    time: datetime
    accuracy: timedelta  # by which its clock may be wrong, as it says
    authority: str


class Element(NamedTuple):
    """One of DER."""

    tag: int
    start: int
    body: int
    end: int


def import_client() -> Any:
    try:
        import rfc3161_client
    except ImportError:
        raise MissingExtra("Time stamps need the 'stamps' extra: pip install rfc3161-client") from None
    return rfc3161_client


def parse_roots(data: bytes, source: object) -> list[x509.Certificate]:
    """Return the certificates in a file, which is PEM or DER."""
    with suppress(ValueError, x509.InvalidVersion):
        if data.startswith(bytes([SEQUENCE, 0x82])):
            return [x509.load_der_x509_certificate(data)]
        blocks = [match[0] for match in BLOCK.finditer(decode_text(data, source)) if match[1] == "CERTIFICATE"]
        if blocks and len(data) <= MAX_ROOT_BYTES:
            return [x509.load_pem_x509_certificate(block.encode()) for block in blocks]
    raise InputError(f"{source} is not a certificate. Give the authority's root certificate, as a PEM file.")


def encode_roots(roots: Sequence[x509.Certificate]) -> str:
    return "".join(root.public_bytes(Encoding.PEM).decode() for root in roots)


def name_holder(certificate: x509.Certificate) -> str:
    kinds = (x509.NameOID.COMMON_NAME, x509.NameOID.ORGANIZATION_NAME)
    names = [str(name.value) for kind in kinds for name in certificate.subject.get_attributes_for_oid(kind)]
    return printable(", ".join(dict.fromkeys(names)) or certificate.subject.rfc4514_string())[:MAX_QUOTED]


def list_elements(data: bytes, start: int, end: int) -> Iterator[Element]:
    while start + 2 <= end:
        length = data[start + 1]
        body = start + 2
        if length & 0x80:
            body += length & 0x7F
            length = int.from_bytes(data[start + 2 : body], "big")
        yield Element(data[start], start, body, min(body + length, end))
        start = body + length


def sort_certificates(token: bytes) -> bytes:
    """Put them in DER's order, which the library demands and some authorities ignore. They lie outside the signature."""
    holder = Element(0, 0, 0, len(token))
    for tag in (SEQUENCE, SEQUENCE, FIRST_OPTION, SEQUENCE, FIRST_OPTION):
        children = [child for child in list_elements(token, holder.body, holder.end) if child.tag == tag]
        if not children:
            return token
        holder = children[-1]
    certificates = sorted(token[child.start : child.end] for child in list_elements(token, holder.body, holder.end))
    return token[: holder.body] + b"".join(certificates) + token[holder.end :]


def make_request(top: bytes) -> tuple[bytes, int]:
    """Return a request, which holds the hash of `top` and nothing of the text itself, and its nonce."""
    client = import_client()
    request = client.TimestampRequestBuilder().data(top).hash_algorithm(client.HashAlgorithm.SHA256).build()
    return request.as_bytes(), request.nonce


def measure_accuracy(stated: Any) -> timedelta:
    if not stated:
        return timedelta()
    return timedelta(seconds=stated.seconds or 0, milliseconds=stated.millis or 0, microseconds=stated.micros or 0)


def name_signer(response: Any) -> str:
    (signer,) = response.signed_data.signer_infos
    certificates = map(x509.load_der_x509_certificate, response.signed_data.certificates)
    return next(
        name_holder(held) for held in certificates if (held.issuer, held.serial_number) == (signer.issuer, signer.serial_number)
    )


def check_response(response: Any, top: bytes, roots: Sequence[x509.Certificate], nonce: int | None) -> Signed:
    client = import_client()
    if response.status != GRANTED:
        reason = printable(" ".join(response.status_string))[:MAX_QUOTED]
        raise InputError(f'It is a refusal: "{reason}".' if reason else "It is a refusal.")
    facts = response.tst_info
    if facts.message_imprint.message != hash_text(top):
        raise InputError("It is for another hash.")
    if nonce is not None and facts.nonce != nonce:
        raise InputError("It has another nonce, so it answers another request.")
    try:
        client.VerifierBuilder(roots=list(roots)).build().verify_message(response, top)
    except client.VerificationError:
        raise InputError("Its signature is wrong, or is not from an authority under a root that was given.") from None
    return Signed(facts.gen_time.astimezone(timezone.utc), measure_accuracy(facts.accuracy), name_signer(response))


def check_token(token: bytes, top: bytes, roots: Sequence[x509.Certificate], nonce: int | None = None) -> Signed:
    """Return what a token says of the text `top`, or raise. An error calls the token "It"."""
    client = import_client()
    try:
        return check_response(client.decode_timestamp_response(sort_certificates(token)), top, roots, nonce)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException:  # the library has no one error for damage, and a panic in its Rust is no Exception
        raise InputError(NO_TOKEN) from None
