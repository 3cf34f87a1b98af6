"""A party's keys: Ed25519 to sign, ML-KEM-768 with X25519 to decrypt, and a separate X25519 key for masks."""

import hashlib
import os
from functools import cached_property, lru_cache
from typing import Annotated, Literal

import msgspec
from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric import ed25519, mlkem, x25519
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt
from msgspec import Meta

from kmrelay_protocol.errors import InputError

Key32 = Annotated[bytes, Meta(min_length=32, max_length=32)]

_SUITE = hpke.Suite(hpke.KEM.MLKEM768_X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)


class PublicKeys(msgspec.Struct, frozen=True, forbid_unknown_fields=True, dict=True):
    ed25519: Key32
    mlkem768: Annotated[bytes, Meta(min_length=1184, max_length=1184)]
    x25519: Key32
    masking: Key32

    @cached_property
    def fingerprint(self) -> str:
        parts = (b"kmrelay keys 1\0", self.ed25519, self.mlkem768, self.x25519, self.masking)
        return hashlib.sha256(b"".join(parts)).hexdigest()[:32]

    def has_signed(self, signature: bytes, data: bytes) -> bool:
        try:
            ed25519.Ed25519PublicKey.from_public_bytes(self.ed25519).verify(signature, data)
        except InvalidSignature:
            return False
        return True

    def encrypt(self, plaintext: bytes, context: bytes) -> bytes:
        return _SUITE.encrypt(plaintext, _encrypting_key(self.mlkem768, self.x25519), info=context)


@lru_cache(maxsize=1024)
def _encrypting_key(lattice: bytes, curve: bytes) -> hpke.MLKEM768X25519PublicKey:
    return hpke.MLKEM768X25519PublicKey(mlkem.MLKEM768PublicKey.from_public_bytes(lattice), _curve_key(curve))


_curve_key = lru_cache(maxsize=1024)(x25519.X25519PublicKey.from_public_bytes)


class _Seeds(msgspec.Struct, frozen=True):
    ed25519: Key32
    mlkem768: Annotated[bytes, Meta(min_length=64, max_length=64)]
    x25519: Key32
    masking: Key32


class SecretKeys:
    """Not a dataclass, so that no repr or traceback can print a key."""

    def __init__(self, seeds: _Seeds | None = None) -> None:
        self.seeds = seeds or _Seeds(os.urandom(32), os.urandom(64), os.urandom(32), os.urandom(32))
        self._signing = ed25519.Ed25519PrivateKey.from_private_bytes(self.seeds.ed25519)
        self._masking = x25519.X25519PrivateKey.from_private_bytes(self.seeds.masking)
        lattice = mlkem.MLKEM768PrivateKey.from_seed_bytes(self.seeds.mlkem768)
        curve = x25519.X25519PrivateKey.from_private_bytes(self.seeds.x25519)
        self._decrypting = hpke.MLKEM768X25519PrivateKey(lattice, curve)
        pairs = (self._signing, lattice, curve, self._masking)
        self.public = PublicKeys(*(pair.public_key().public_bytes_raw() for pair in pairs))
        self.fingerprint = self.public.fingerprint
        self._agreed: dict[bytes, bytes] = {}

    def sign(self, data: bytes) -> bytes:
        return self._signing.sign(data)

    def decrypt(self, ciphertext: bytes, context: bytes) -> bytes | None:
        try:
            return _SUITE.decrypt(ciphertext, self._decrypting, info=context)
        except (InvalidTag, ValueError):
            return None

    def agree(self, peer: PublicKeys) -> bytes:
        if peer.masking not in self._agreed:
            self._agreed[peer.masking] = self._masking.exchange(_curve_key(peer.masking))
        return self._agreed[peer.masking]


class _KeyFile(msgspec.Struct, frozen=True, omit_defaults=True):
    format: Literal[1]
    keys: bytes
    scrypt_salt: bytes | None = None


def export_keys(keys: list[SecretKeys], passphrase: str | None) -> bytes:
    """The key file: every key that the party has had, oldest first."""
    plain = msgspec.json.encode([key.seeds for key in keys])
    if passphrase is None:
        return msgspec.json.encode(_KeyFile(1, plain))
    salt = os.urandom(16)
    return msgspec.json.encode(_KeyFile(1, _cipher(passphrase, salt).encrypt(bytes(12), plain, None), salt))


def needs_passphrase(data: bytes, source: str) -> bool:
    return _key_file(data, source).scrypt_salt is not None


def import_keys(data: bytes, passphrase: str | None, source: str) -> list[SecretKeys]:
    file = _key_file(data, source)
    try:
        plain = file.keys
        if file.scrypt_salt is not None:
            plain = _cipher(passphrase or "", file.scrypt_salt).decrypt(bytes(12), plain, None)
        return [SecretKeys(seeds) for seeds in msgspec.json.decode(plain, type=list[_Seeds])]
    except InvalidTag:
        raise InputError(f"{source}: the passphrase is wrong. Give the one that protects these keys.") from None
    except ValueError:
        raise InputError(f"{source} is damaged. Restore it from a backup.") from None


def _key_file(data: bytes, source: str) -> _KeyFile:
    try:
        return msgspec.json.decode(data, type=_KeyFile)
    except ValueError:
        raise InputError(f"{source} is no key file that this version reads. Restore it, or upgrade kmrelay.") from None


def _cipher(passphrase: str, salt: bytes) -> ChaCha20Poly1305:
    """A fresh salt makes a fresh key for every file, so the nonce can be constant."""
    return ChaCha20Poly1305(Scrypt(salt, length=32, n=2**17, r=8, p=1).derive(passphrase.encode()))
