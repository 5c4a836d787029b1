"""Who Pumpwise is to an OPC UA server, and which servers it believes."""

import os
import socket
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from asyncua import Client, ua
from asyncua.crypto import cert_gen, security_policies
from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization as forms
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.hashes import SHA1
from cryptography.x509.oid import ExtendedKeyUsageOID

from pumpwise.config.devices import OpcUaDevice
from pumpwise.config.secrets import read_secret
from pumpwise.errors import InputError

Loaded = TypeVar("Loaded")

_LIFE_DAYS = 3650


class Untrusted(Exception):
    """The server's certificate is not one to accept."""


class Credentials:
    """Loaded once, so that a missing file is an error at the start and not a dead link later."""

    def __init__(self, device: OpcUaDevice, site_path: Path, place: str) -> None:
        self._device = device
        self._password = None
        if device.user is not None:
            key = "password_file" if device.password_file else "password_env"
            self._password = read_secret(
                device.password_env, device.password_file, site_path, f"{place}.{key}"
            )
        self._trusted = list(_trusted(device))
        self._revoked = [
            _load(path, _crl, "revocation list") for path in _files(device.trusted, ".crl")
        ]
        if not device.certificate.exists() and not device.private_key.exists():
            _make_identity(device.certificate, device.private_key)
        self._own = _load(device.certificate, _certificate, "certificate")
        self._key = _load(device.private_key, _private_key, "private key without a passphrase")
        if self._key.public_key() != self._own.public_key():
            cause = f"this is not the key of {device.certificate.name}"
            raise InputError(cause, device.private_key, mend="Give the pair that belong together.")
        self._uri = _application_uri(self._own, device.certificate)

    async def secure(self, client: Client) -> None:
        device = self._device
        policy = getattr(security_policies, f"SecurityPolicy{device.security}")
        modes = ua.MessageSecurityMode
        mode = modes.SignAndEncrypt if device.encrypt else modes.Sign
        for endpoint in await client.connect_and_get_server_endpoints():
            if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (policy.URI, mode):
                break
        else:
            raise Untrusted(f"it does not offer {device.security} with {mode.name}")
        # The list came unsigned, but only the holder of this certificate's key can open the link.
        server = _certificate(endpoint.ServerCertificate or b"")
        self._judge(server)
        client.application_uri = self._uri
        client.security_policy = policy(server, self._own, self._key, mode)
        client.uaclient.set_security(client.security_policy)
        if device.user is not None and self._password is not None:
            client.set_user(device.user)
            client.set_password(self._password.get_secret_value())

    def _judge(self, server: x509.Certificate) -> None:
        issuers = [c for c in self._trusted if self._device.trusted and _issued(server, c)]
        name = f"its certificate (SHA-1 thumbprint {server.fingerprint(SHA1()).hex()})"
        if server not in self._trusted and not issuers:
            raise Untrusted(f"{name} is not pinned or trusted")
        if not _in_date(server):
            raise Untrusted(f"{name} has expired or is not valid yet")
        for crl in self._revoked:
            listed = crl.get_revoked_certificate_by_serial_number(server.serial_number)
            if crl.issuer == server.issuer and listed is not None:
                raise Untrusted(f"{name} has been revoked")


def _in_date(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _issued(server: x509.Certificate, issuer: x509.Certificate) -> bool:
    try:
        server.verify_directly_issued_by(issuer)
        is_authority = issuer.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.ExtensionNotFound):
        return False
    return is_authority and _in_date(issuer)


def _trusted(device: OpcUaDevice) -> Iterator[x509.Certificate]:
    paths = _files(device.trusted, ".der", ".pem", ".crt", ".cer")
    if device.server_certificate:
        paths = [device.server_certificate]
    if not paths:
        mend = "Put the server's certificate, or its issuer's, in it as .der or .pem."
        raise InputError("no certificate is in this folder", device.trusted, mend=mend)
    return (_load(path, _certificate, "certificate") for path in paths)


def _files(folder: Path | None, *suffixes: str) -> list[Path]:
    return sorted(p for p in folder.rglob("*") if p.suffix.lower() in suffixes) if folder else []


def _load(path: Path, parse: Callable[[bytes], Loaded], kind: str) -> Loaded:
    try:
        return parse(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"cannot be read: {error.strerror}", path, mend="Check the path."
        ) from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"this is not a {kind}", path, mend="Export it as DER or PEM.") from None


def _certificate(data: bytes) -> x509.Certificate:
    if b"-----BEGIN" in data:
        return x509.load_pem_x509_certificate(data)
    # A server may send its issuers after its own, whose length is in the third and fourth bytes.
    return x509.load_der_x509_certificate(data[: int.from_bytes(data[2:4]) + 4])


def _crl(data: bytes) -> x509.CertificateRevocationList:
    return (x509.load_pem_x509_crl if b"-----BEGIN" in data else x509.load_der_x509_crl)(data)


def _private_key(data: bytes) -> PrivateKeyTypes:
    load = forms.load_pem_private_key if b"-----BEGIN" in data else forms.load_der_private_key
    return load(data, None)


def _application_uri(own: x509.Certificate, path: Path) -> str:
    """Servers refuse a client whose URI is not the one in its certificate."""
    mend = "Replace it, or delete it and its key to have a new pair made."
    if datetime.now(UTC) > own.not_valid_after_utc:
        raise InputError(f"it expired on {own.not_valid_after_utc:%Y-%m-%d}", path, mend=mend)
    try:
        names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except (x509.ExtensionNotFound, IndexError):
        raise InputError("it names no application URI, as OPC UA needs", path, mend=mend) from None


def _make_identity(certificate: Path, private_key: Path) -> None:
    """Made once and never replaced, since each PLC would have to trust it anew."""
    host = socket.gethostname().encode("idna").decode()
    key = cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:{host}:pumpwise"), x509.DNSName(host)]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
    own = cert_gen.generate_self_signed_app_certificate(
        key, "Pumpwise", {}, names, uses, _LIFE_DAYS
    )
    try:
        for path in (certificate, private_key):
            path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(
            os.open(private_key, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb"
        ) as f:
            f.write(cert_gen.dump_private_key_as_pem(key))
        is_pem = certificate.suffix.lower() == ".pem"
        certificate.write_bytes(
            own.public_bytes(forms.Encoding.PEM if is_pem else forms.Encoding.DER)
        )
    except OSError as error:
        mend = "Run `pumpwise check --live` once as a user who may write there."
        raise InputError(f"cannot be made: {error.strerror}", certificate, mend=mend) from None
