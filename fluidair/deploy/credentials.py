"""Writes a certificate for the SuperLink and a key for each node."""

import ipaddress
import os
from datetime import UTC, datetime, timedelta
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

_VALID = timedelta(days=365)


def node_key(user: int) -> str:
    """The path of a user's private key, from the deployment's folder."""
    return f"{FOLDER}/node-{user}.key"


def write_credentials(root: Path, users: int) -> None:
    """Write the certificates and keys that are missing below `root`, and keep the others."""
    (root / FOLDER).mkdir(mode=0o700, exist_ok=True)
    # The folder ignores itself, so that keys stay out of any repository that it lies in.
    (root / FOLDER / ".gitignore").write_text("*\n")
    if not all((root / name).exists() for name in (AUTHORITY, SERVER_CERTIFICATE, SERVER_KEY)):
        _write_certificates(root)
    for user in range(users):
        private, public = root / node_key(user), root / f"{node_key(user)}.pub"
        if not (private.exists() and public.exists()):
            key = _write_new_key(private, PrivateFormat.OpenSSH)
            public.write_bytes(
                key.public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH)
            )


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
        (root / name).write_bytes(builder.sign(signer, hashes.SHA384()).public_bytes(Encoding.PEM))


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
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        file.write(key.private_bytes(Encoding.PEM, form, NoEncryption()))
    return key
