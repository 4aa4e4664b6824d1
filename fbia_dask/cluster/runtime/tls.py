"""A certificate for one run. Whoever can read its file may run code on the cluster."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from distributed import Security

KEY_FILE = "key.pem"


def _key_and_certificate() -> bytes:
    """Make a key and a certificate that is valid whatever a node's clock says.

    That of Dask's `Security.temporary` begins now, so a node whose clock is behind refuses it.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "fbia-run")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=datetime(1970, 1, 1),
        not_valid_after=datetime(9999, 12, 31),
    ).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    return private + certificate.public_bytes(pem)


@contextmanager
def temporary_key(folder: Path) -> Iterator[Path]:
    """A file with a new private key and its certificate, which only the user can read."""
    file = folder / KEY_FILE
    try:
        with open(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as stream:
            stream.write(_key_and_certificate())
        yield file
    finally:
        file.unlink(missing_ok=True)


def credentials(key_file: Path | None) -> Security:
    """Both ends must hold the key. Without a key file, connections are plain TCP."""
    if key_file is None:
        return Security(require_encryption=False)
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": str(key_file) for role in roles for part in ("key", "cert")}
    return Security(require_encryption=True, tls_ca_file=str(key_file), **files)
