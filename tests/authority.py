"""A time-stamping authority on loopback, which `openssl ts` signs for."""

import subprocess
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from anchormark_core.stamping.authority import Authority
from anchormark_core.stamping.tokens import parse_roots

from outputs import need_program

CONFIGURATION = """
[req]
distinguished_name = names
[names]
[root]
basicConstraints = critical, CA:true
keyUsage = critical, keyCertSign
[signer]
basicConstraints = critical, CA:false
extendedKeyUsage = critical, timeStamping
[tsa]
default_tsa = ours
[ours]
serial = serial
signer_cert = signer.pem
signer_key = signer.key
certs = chain.pem
signer_digest = sha256
ess_cert_id_alg = sha256
default_policy = 1.2.3.4
digests = sha256
"""


def openssl(folder, line, *more, given=None):
    return subprocess.run(["openssl", *line.split(), *more], cwd=folder, input=given, capture_output=True, check=True).stdout


@dataclass
class LocalAuthority:
    folder: Path
    url: str = ""
    requests: list = field(default_factory=list)
    misbehave: object = None  # gets the handler and the request, and returns the answer or None

    @property
    def root(self):
        return self.folder / "root.pem"

    @property
    def client(self):
        return Authority(self.url, parse_roots(self.root.read_bytes(), self.root))

    def reply(self, request):
        (self.folder / "request").write_bytes(request)
        return openssl(self.folder, "ts -reply -config openssl.cnf -queryfile request")


def make_certificates(folder, name):
    """A root, an intermediate and a signer, as public authorities have them."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "openssl.cnf").write_text(CONFIGURATION)
    for file, issuer, kind in (("root", None, "root"), ("middle", "root", "root"), ("signer", "middle", "signer")):
        line = "req -x509 -config openssl.cnf -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 36500"
        line += f" -keyout {file}.key -out {file}.pem -extensions {kind}"
        openssl(folder, line + (f" -CA {issuer}.pem -CAkey {issuer}.key" if issuer else ""), "-subj", f"/CN={name} {file}")
    (folder / "chain.pem").write_bytes((folder / "middle.pem").read_bytes())


@contextmanager
def run_authority(folder, name="Test"):
    need_program("openssl")
    pytest.importorskip("rfc3161_client")
    make_certificates(folder, name)
    authority = LocalAuthority(folder)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = self.rfile.read(int(self.headers["Content-Length"]))
            authority.requests.append(request)
            answer = authority.misbehave(self, request) if authority.misbehave else authority.reply(request)
            if answer is not None:
                self.send_response(200)
                self.end_headers()
                self.wfile.write(answer)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        authority.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield authority
        finally:
            server.shutdown()
