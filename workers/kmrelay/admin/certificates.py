"""Keys, requests and certificates for TLS to the broker. All of them are passed around as PEM text."""

import ipaddress
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Self, cast

import msgspec
from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from kmrelay_protocol.errors import InputError

MEMBER_DAYS, _AUTHORITY_DAYS = 730, 3650
_BACKDATED = timedelta(days=2)  # for clocks that run behind
_PEM = serialization.Encoding.PEM
_PublicKey = ec.EllipticCurvePublicKey | rsa.RSAPublicKey
_PrivateKey = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey


def new_key() -> str:
    key = ec.generate_private_key(ec.SECP256R1())
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode()


def request(key: str, common_name: str) -> str:
    builder = x509.CertificateSigningRequestBuilder(subject_name=_name(common_name))
    return builder.sign(_private(key), hashes.SHA256()).public_bytes(_PEM).decode()


def expires(certificate: str) -> datetime:
    return _certificate(certificate).not_valid_after_utc


def is_for_key(certificate: str, key: str) -> bool:
    return _certificate(certificate).public_key() == _private(key).public_key()


def is_issued_by(certificate: str, authority: str) -> bool:
    try:
        _certificate(certificate).verify_directly_issued_by(_certificate(authority))
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True


def digest(certificate: str) -> bytes:
    return _certificate(certificate).fingerprint(hashes.SHA256())


class Authority(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A certificate authority that signs for one federation. Of a request it takes the key, and nothing else."""

    certificate: str
    key: str

    @classmethod
    def create(cls, federation: str) -> Self:
        key, name = new_key(), f"{federation[:50]} authority"
        usage = dict.fromkeys(("digital_signature", "content_commitment", "key_encipherment"), False)
        usage |= dict.fromkeys(("data_encipherment", "key_agreement", "encipher_only", "decipher_only"), False)
        rights = (
            x509.BasicConstraints(ca=True, path_length=0),
            x509.KeyUsage(key_cert_sign=True, crl_sign=True, **usage),
        )
        until = datetime.now(UTC) + timedelta(days=_AUTHORITY_DAYS)
        return cls(_signed(_name(name), _private(key), name, _private(key).public_key(), until, rights), key)

    def for_client(self, request_or_certificate: str, common_name: str, days: int = MEMBER_DAYS) -> str:
        """Given an earlier certificate, this renews it for the same key."""
        purpose = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])
        return self._issue(common_name, _key_in(request_or_certificate), days, [purpose])

    def for_server(self, key: str, hosts: Sequence[str], days: int = MEMBER_DAYS) -> str:
        names = x509.SubjectAlternativeName([_host(host) for host in dict.fromkeys(hosts)])
        purpose = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
        return self._issue("kmrelay broker", _private(key).public_key(), days, [purpose, names])

    def _issue(self, common_name: str, key: _PublicKey, days: int, extensions: list[x509.ExtensionType]) -> str:
        if expires(self.certificate) < datetime.now(UTC):
            raise InputError("The federation's authority has expired. Run `kmrelay federation renew --new-authority`.")
        until = min(datetime.now(UTC) + timedelta(days=days), expires(self.certificate))
        leaf = x509.BasicConstraints(ca=False, path_length=None)
        issuer = _certificate(self.certificate).subject
        return _signed(issuer, _private(self.key), common_name, key, until, [leaf, *extensions])


def _signed(
    issuer: x509.Name,
    signer: _PrivateKey,
    common_name: str,
    key: _PublicKey,
    until: datetime,
    extensions: Sequence[x509.ExtensionType],
) -> str:
    builder = x509.CertificateBuilder(
        issuer_name=issuer,
        subject_name=_name(common_name),
        public_key=key,
        serial_number=x509.random_serial_number(),
        not_valid_before=datetime.now(UTC) - _BACKDATED,
        not_valid_after=until,
    )
    identifiers = (  # Python 3.13 refuses a certificate without them
        x509.SubjectKeyIdentifier.from_public_key(key),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()),
    )
    for extension in (*extensions, *identifiers):
        builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints | x509.KeyUsage))
    return builder.sign(signer, hashes.SHA256()).public_bytes(_PEM).decode()


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _certificate(text: str) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(text.encode())
    except ValueError:
        raise InputError("A certificate in the file is damaged. Ask for the file again, or restore it.") from None


def _private(text: str) -> _PrivateKey:
    try:
        key = serialization.load_pem_private_key(text.encode(), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, _PrivateKey):
        raise InputError(
            "The TLS key must be an RSA or elliptic-curve key in PEM, without a passphrase. "
            "`kmrelay request --new-key` makes one."
        )
    return key


def _key_in(request_or_certificate: str) -> _PublicKey:
    if "CERTIFICATE REQUEST" not in request_or_certificate:
        return cast(_PublicKey, _certificate(request_or_certificate).public_key())
    try:
        asked = x509.load_pem_x509_csr(request_or_certificate.encode())
        key = asked.public_key() if asked.is_signature_valid else None
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, _PublicKey):
        raise InputError("The certificate request is damaged. Have its party run `kmrelay request` again.")
    return key
