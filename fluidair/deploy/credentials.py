"""Writes a certificate for the SuperLink and a key for each node."""

import ipaddress
import os
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)
from cryptography.x509.oid import ExtendedKeyUsageOID

FOLDER = "secrets"
AUTHORITY = f"{FOLDER}/ca.crt"
SERVER_CERTIFICATE = f"{FOLDER}/superlink.crt"
SERVER_KEY = f"{FOLDER}/superlink.key"

_CERTIFICATES = (AUTHORITY, SERVER_CERTIFICATE, SERVER_KEY)
_IGNORE = f"{FOLDER}/.gitignore"
_VALID = timedelta(days=365)


def node_key(user: int) -> str:
    """The path of a user's private key, from the deployment's folder."""
    return f"{FOLDER}/node-{user}.key"


def check_credentials(root: Path, users: int) -> None:
    """Raise ValueError if new keys below `root` would replace a file, or be seen by git."""
    for names in (_CERTIFICATES, *map(_key_pair, range(users))):
        present = [root / name for name in names if os.path.lexists(root / name)]
        missing = [root / name for name in names if not (root / name).is_file()]
        if present and missing:
            raise ValueError(
                f"{present[0]} cannot be used without the file {missing[0]}: add that, or move "
                f"{' and '.join(map(str, present))} away to get new ones"
            )
    if os.path.lexists(ignore := root / _IGNORE):
        # Git does not follow a link to a .gitignore.
        is_read = ignore.is_file() and not ignore.is_symlink()
        rules = ignore.read_text(errors="replace").splitlines() if is_read else []
        for key in (SERVER_KEY, *map(node_key, range(users))):
            if not _is_ignored(Path(key).name, rules):
                raise ValueError(
                    f"{ignore} does not keep {root / key} out of git: "
                    "make it a plain file that ends with the line *.key"
                )


def write_credentials(root: Path, users: int) -> None:
    """Write the certificates and keys that are missing below `root`. No file is replaced."""
    (root / FOLDER).mkdir(mode=0o700, exist_ok=True)
    if not (root / _IGNORE).exists():
        # The folder ignores itself, so that keys stay out of any repository that it lies in.
        _create(root / _IGNORE, b"*\n")
    if not (root / SERVER_KEY).exists():
        _write_certificates(root)
    for private, public in map(_key_pair, range(users)):
        if not (root / private).exists():
            key = _write_new_key(root / private, PrivateFormat.OpenSSH).public_key()
            _create(root / public, key.public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH))


def _key_pair(user: int) -> tuple[str, str]:
    return node_key(user), f"{node_key(user)}.pub"


def _is_ignored(name: str, rules: list[str]) -> bool:
    """Whether a .gitignore with these lines ignores a file beside it. The last match decides."""
    matches = [rule for rule in rules if fnmatchcase(name, rule.strip().lstrip("!/"))]
    return bool(matches) and not matches[-1].startswith("!")


def _write_certificates(root: Path) -> None:
    # The authority's key signs one certificate and is never stored.
    signer = ec.generate_private_key(ec.SECP384R1())
    server = _write_new_key(root / SERVER_KEY, PrivateFormat.PKCS8)
    signs_certificates = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
    authority = (
        _certificate("fluidair authority", signer, signer)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(signs_certificates, critical=True)
    )
    hosts = [
        x509.DNSName("superlink"),
        x509.DNSName("localhost"),
        x509.IPAddress(ipaddress.ip_address("127.0.0.1")),
    ]
    leaf = (
        _certificate("superlink", server, signer)
        .add_extension(x509.SubjectAlternativeName(hosts), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False)
    )
    for name, builder in ((AUTHORITY, authority), (SERVER_CERTIFICATE, leaf)):
        _create(root / name, builder.sign(signer, hashes.SHA384()).public_bytes(Encoding.PEM))


def _certificate(
    subject: str, key: ec.EllipticCurvePrivateKey, signer: ec.EllipticCurvePrivateKey
) -> x509.CertificateBuilder:
    def named(name: str) -> x509.Name:
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])

    now = datetime.now(UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(named(subject))
        .issuer_name(named("fluidair authority"))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(hours=1))
        .not_valid_after(now + _VALID)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False
        )
    )


def _write_new_key(path: Path, form: PrivateFormat) -> ec.EllipticCurvePrivateKey:
    key = ec.generate_private_key(ec.SECP384R1())
    _create(path, key.private_bytes(Encoding.PEM, form, NoEncryption()), mode=0o600)
    return key


def _create(path: Path, content: bytes, mode: int = 0o644) -> None:
    """Write a file that does not exist yet, with `mode` from its first moment."""
    with open(path, "xb", opener=partial(os.open, mode=mode)) as file:
        try:
            file.write(content)
            file.flush()
        except OSError:
            # An empty key would be kept by the next call, as if it were whole.
            path.unlink()
            raise
