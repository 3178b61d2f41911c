"""The certificates and keys that sign Content Credentials. A key here is kept as a watermark's is, and never leaves."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ..common.atomic_write import write_new
from ..common.errors import InputError
from ..common.folders import files_in
from ..common.text import is_control, printable, read_text

FOLDER = "certificates"
SUFFIX = ".pem"
NUMBER_DIGITS = 4  # with which a file's name begins
MAX_BYTES = 2**18
MAX_NAME_BYTES = 64  # that X.509 allows
LIFE = timedelta(days=50 * 365)  # since signatures stop being valid when their certificate ends
BLOCK = re.compile(r"-----BEGIN ([A-Z0-9 ]+)-----.+?-----END \1-----", re.S)
SELF_MADE = "AnchorMark, self-made"
CURVES = {"secp256r1": "es256", "secp384r1": "es384", "secp521r1": "es512"}
USAGES = "digital_signature content_commitment key_encipherment data_encipherment key_agreement key_cert_sign crl_sign"
NONE_YET = (
    "There is no certificate to sign with. Make or import one on the page that seals files, or with 'anchormark certificate'."
)
SELF_MADE_WARNING = (
    "Checkers show that a file is unchanged since it was signed, and warn that its signer is unknown. "
    "Platforms may ignore such a signature."
)


@dataclass(frozen=True)
class Certificate:
    """A chain of certificates, the signer's first, with that one's private key. Both are PEM."""

    chain: str = field(repr=False)
    private_key: str = field(repr=False)
    algorithm: str

    @property
    def leaf(self) -> x509.Certificate:
        return x509.load_pem_x509_certificate(self.chain.encode())

    @property
    def name(self) -> str:
        names = self.leaf.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
        return str(names[0].value) if names else self.leaf.subject.rfc4514_string()

    @property
    def is_self_made(self) -> bool:
        return any(part.value == SELF_MADE for part in self.leaf.issuer)

    def describe(self) -> str:
        if self.is_self_made:
            return printable(f'The certificate of "{self.name}" is self-made. {SELF_MADE_WARNING}')
        return printable(f'The certificate of "{self.name}" is from {self.leaf.issuer.rfc4514_string()}.')


def name_algorithm(key: object) -> str:
    if isinstance(key, ec.EllipticCurvePrivateKey) and key.curve.name in CURVES:
        return CURVES[key.curve.name]
    if isinstance(key, rsa.RSAPrivateKey):
        return "ps256"
    if isinstance(key, ed25519.Ed25519PrivateKey):
        return "ed25519"
    raise InputError("Content Credentials cannot be signed with this kind of key. Use P-256, RSA or Ed25519.")


def encode_private_key(key: ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey | ed25519.Ed25519PrivateKey) -> str:
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode()


def parse_certificate(text: str) -> Certificate:
    """Take the certificates and the one private key in some PEM text, in any order. No error repeats any of it."""
    blocks = [(match[1], match[0].encode(errors="replace")) for match in BLOCK.finditer(text)]
    keys = [block for kind, block in blocks if kind.endswith("PRIVATE KEY")]
    if len(keys) != 1:
        raise InputError("Give one private key with its certificates, as PEM.")
    try:
        key = serialization.load_pem_private_key(keys[0], None)
        chain = [x509.load_pem_x509_certificate(block) for kind, block in blocks if kind == "CERTIFICATE"]
        own = [certificate for certificate in chain if certificate.public_key() == key.public_key()]
    except TypeError:
        raise InputError("The private key has a password. Save it without one, as with 'openssl pkey'.") from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError("The private key or a certificate is damaged.") from None
    algorithm = name_algorithm(key)
    assert isinstance(key, ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey | ed25519.Ed25519PrivateKey)
    if not own:
        raise InputError("None of the certificates belongs to the private key.")
    ordered = [own[0], *(certificate for certificate in chain if certificate not in own)]
    pem = "".join(certificate.public_bytes(serialization.Encoding.PEM).decode() for certificate in ordered)
    return Certificate(pem, encode_private_key(key), algorithm)


def allow_only(*usages: str) -> x509.KeyUsage:
    return x509.KeyUsage(**{usage: usage in usages for usage in USAGES.split()}, encipher_only=False, decipher_only=False)


def make_certificate(name: str) -> Certificate:
    """Make a signer under a root of its own, since checkers refuse one that has signed itself. The root's key is not kept."""
    name = name.strip()
    if not 0 < len(name.encode(errors="replace")) <= MAX_NAME_BYTES or any(map(is_control, name)):
        raise InputError(f"A certificate needs a name of 1 to {MAX_NAME_BYTES} bytes, with no control characters.")
    root_key = ec.generate_private_key(ec.SECP256R1())
    key = ec.generate_private_key(ec.SECP256R1())
    own_name = x509.NameAttribute(NameOID.COMMON_NAME, name)
    root_name = x509.Name([x509.NameAttribute(NameOID.ORGANIZATION_NAME, SELF_MADE), own_name])
    start = datetime.now(timezone.utc) - timedelta(days=2)  # for checkers whose clocks are behind

    def issue(subject: x509.Name, holder: ec.EllipticCurvePrivateKey, *extensions: x509.ExtensionType) -> str:
        builder = x509.CertificateBuilder(root_name, subject, holder.public_key(), x509.random_serial_number())
        builder = builder.not_valid_before(start).not_valid_after(start + LIFE)
        builder = builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(holder.public_key()), False)
        builder = builder.add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(root_key.public_key()), False)
        for extension in extensions:
            builder = builder.add_extension(extension, True)
        return builder.sign(root_key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()

    subject = x509.Name([x509.NameAttribute(NameOID.ORGANIZATION_NAME, name), own_name])
    purpose = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.EMAIL_PROTECTION])  # one that C2PA's readers accept
    leaf = issue(subject, key, x509.BasicConstraints(False, None), allow_only("digital_signature"), purpose)
    root = issue(root_name, root_key, x509.BasicConstraints(True, 0), allow_only("key_cert_sign"))
    return Certificate(leaf + root, encode_private_key(key), name_algorithm(key))


def list_certificate_files(home: Path) -> list[Path]:
    """List them, the newest last."""
    return files_in(home / FOLDER, SUFFIX)


def save_certificate(home: Path, certificate: Certificate) -> None:
    """Make it the newest. Earlier ones stay in their files."""
    numbers = [int(path.stem[:NUMBER_DIGITS]) for path in list_certificate_files(home) if path.stem[:NUMBER_DIGITS].isdecimal()]
    name = f"{max(numbers, default=0) + 1:0{NUMBER_DIGITS}}-{certificate.leaf.fingerprint(hashes.SHA256())[:8].hex()}"
    write_new(home / FOLDER / f"{name}{SUFFIX}", (certificate.private_key + certificate.chain).encode())


def load_certificate(home: Path) -> Certificate:
    files = list_certificate_files(home)
    if not files:
        raise InputError(NONE_YET)
    try:
        return parse_certificate(read_text(files[-1], MAX_BYTES))
    except InputError as error:
        raise InputError(f"The certificate in {files[-1]} cannot be used. {error}") from None


def copy_certificates(source: Path, target: Path) -> None:
    """Give one home the certificates of another. None is replaced."""
    for path in list_certificate_files(source):
        if not (target / FOLDER / path.name).exists():
            write_new(target / FOLDER / path.name, path.read_bytes())
