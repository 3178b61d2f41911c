"""Sending one request to a time-stamping authority. This is the only place where the product contacts anyone."""

import http.client
import queue
import threading
import urllib.error
import urllib.request
from collections.abc import Sequence
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from cryptography import x509

from ..common.errors import InputError
from ..common.text import printable
from .tokens import MAX_TOKEN_BYTES, Signed, check_token, make_request

PATIENCE = 30  # seconds for the whole answer
HEADERS = {"Content-Type": "application/timestamp-query", "User-Agent": "AnchorMark"}
LOOPBACK = ("localhost", "127.0.0.1", "::1")


def check_address(address: str) -> None:
    try:
        parts = urlsplit(address)
        is_web = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_web = False
    if not is_web or not (address.isascii() and address.isprintable()) or " " in address:
        raise InputError("An authority's address starts with http:// or https://, and has no spaces.")
    if parts.username is not None:
        raise InputError("An authority's address cannot have a name or a password in it.")


def send(address: str, request: bytes) -> bytes:
    """Post a request. The opener has no handler for redirections, so the hash goes only where the user has said."""
    opener = urllib.request.OpenerDirector()
    if urlsplit(address).hostname not in LOOPBACK:
        opener.add_handler(urllib.request.ProxyHandler())
    for handler in (urllib.request.HTTPHandler(), urllib.request.HTTPSHandler(), urllib.request.UnknownHandler()):
        opener.add_handler(handler)
    try:
        with opener.open(urllib.request.Request(address, request, HEADERS), timeout=2 * PATIENCE) as response:
            if response.status != 200:
                raise InputError(f"answered with status {response.status}. Check its address, or try later.")
            answer = response.read(MAX_TOKEN_BYTES + 1)
    except InputError:
        raise
    except (OSError, http.client.HTTPException, ValueError) as error:
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        words = cause.strerror if isinstance(cause, OSError) and cause.strerror else type(cause).__name__
        raise InputError(f"cannot be reached ({printable(words)}).") from None
    if len(answer) > MAX_TOKEN_BYTES:
        raise InputError("sent far more than a time stamp. Check its address.")
    return answer


def send_in_time(address: str, request: bytes) -> bytes:
    """Do as `send` does, within `PATIENCE`. A socket's own limit holds only for each step."""
    outcomes = queue.SimpleQueue[bytes | Exception]()

    def work() -> None:
        try:
            outcomes.put(send(address, request))
        except Exception as error:
            outcomes.put(error)

    threading.Thread(target=work, name="anchormark stamp", daemon=True).start()
    try:
        outcome = outcomes.get(timeout=PATIENCE)
    except queue.Empty:
        raise InputError(f"has not answered within {PATIENCE} seconds.") from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


@dataclass(frozen=True)
class Authority:
    address: str
    roots: Sequence[x509.Certificate] = field(repr=False)

    def __post_init__(self) -> None:
        check_address(self.address)

    def stamp(self, top: bytes) -> tuple[bytes, Signed]:
        """Return a token for the hash of `top`, once it is checked."""
        request, nonce = make_request(top)
        try:
            token = send_in_time(self.address, request)
        except InputError as error:
            raise InputError(f"Nothing was stamped: the authority {self.address} {error}") from None
        try:
            return token, check_token(token, top, self.roots, nonce)
        except InputError as error:
            raise InputError(f"Nothing was stamped: the answer of {self.address} cannot be used. {error}") from None
