"""Pairwise masks that hide a running sum until the coordinator adds its own.

Numbers are integers modulo 2**256, in units of 2**-128. Each pair of parties derives one stream per study, run and
pass; the party earlier in the chain adds it and the later one subtracts it. Nothing is random, so a step that is
redone after a crash gives the same masks.
"""

import msgspec
import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from kmrelay_engine.arrays import Floats
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.limits import BYTES_PER_MASKED_NUMBER
from kmrelay_protocol.roster import Identity
from kmrelay_protocol.rules import Run

LARGEST = 2.0**119  # 6.6e35 a site; 256 such sites still fit under the sign bit
_LIMBS, _LIMB_BITS, _FRACTION_BITS = 8, 32, 128
_BATCH_BYTES = 1 << 18
_PLACES = 2.0 ** (_LIMB_BITS * np.arange(_LIMBS) - _FRACTION_BITS)

_Limbs = NDArray[np.int64]
"""A row per number, least significant first: 32-bit digits with room to add many before carrying."""


def add(running: bytes | None, values: Floats, run: Run, number: int, identity: Identity) -> bytes:
    """A site's step: its values and its masks join the running sum."""
    total = _encode(values) + _own_masks(len(values), run, number, identity)
    if running is not None:
        total += _from_bytes(running)
    return _carry(total).astype("<u4").tobytes()


def remove(running: bytes, run: Run, number: int, identity: Identity) -> Floats:
    """The coordinator's step. The result is noise unless every site has added its masks."""
    total = _from_bytes(running)
    return _decode(_carry(total + _own_masks(len(total), run, number, identity)))


def _own_masks(count: int, run: Run, number: int, identity: Identity) -> _Limbs:
    chain = run.chain
    secret, own_hop = identity.secret(run.keys[identity.name]), chain.index(identity.name)
    keys = []
    for hop, party in enumerate(chain):
        peer = identity.roster.usable(party, run.keys[party])
        if secret is None or peer is None:
            raise StudyError("A key of this run was revoked. Submit the study again.")
        if hop != own_hop:
            pair = (run.study.digest, run.id, number, min(hop, own_hop), max(hop, own_hop))
            info = b"kmrelay mask 1\0" + msgspec.msgpack.encode(pair)
            keys.append(HKDF(SHA256(), length=32, salt=None, info=info).derive(secret.agree(peer)))
    return _sum_of_streams(keys[own_hop:], count) - _sum_of_streams(keys[:own_hop], count)


def _sum_of_streams(keys: list[bytes], count: int) -> _Limbs:
    """Digits are added two to a word, which spares widening each. The upper ones' own sum then takes them apart."""
    size = count * BYTES_PER_MASKED_NUMBER
    zeros, batch = bytes(size), max(1, _BATCH_BYTES // size)
    streams = np.empty((batch, size), np.uint8)
    words, upper = np.zeros((2, size // 8), np.uint64)
    for start in range(0, len(keys), batch):
        for key, stream in zip(keys[start : start + batch], streams, strict=False):
            Cipher(algorithms.ChaCha20(key, bytes(16)), mode=None).encryptor().update_into(zeros, stream.data)
        filled = streams[: len(keys) - start].view("<u8")
        words += filled.sum(axis=0)
        filled >>= _LIMB_BITS
        upper += filled.sum(axis=0)
    return np.stack([words - (upper << _LIMB_BITS), upper], axis=1).astype(np.int64).reshape(count, _LIMBS)


def _encode(values: Floats) -> _Limbs:
    if not (np.abs(values) < LARGEST).all():
        raise StudyError(
            "A sum is too large to mask. Give the covariates in larger units, so that they stay under 1e12."
        )
    digits = np.floor(np.abs(values)[:, None] / _PLACES) % 2.0**_LIMB_BITS  # exact: all factors are powers of two
    limbs: _Limbs = (digits * np.sign(values)[:, None]).astype(np.int64)
    return limbs


def _decode(limbs: _Limbs) -> Floats:
    sign = np.where(limbs[:, -1] >> (_LIMB_BITS - 1), -1, 1)
    values: Floats = sign * (_carry(limbs * sign[:, None]) * _PLACES).sum(axis=1)
    return values


def _from_bytes(data: bytes) -> _Limbs:
    return np.frombuffer(data, "<u4").reshape(-1, _LIMBS).astype(np.int64)


def _carry(limbs: _Limbs) -> _Limbs:
    for place in range(_LIMBS - 1):
        limbs[:, place + 1] += limbs[:, place] >> _LIMB_BITS
    limbs &= 2**_LIMB_BITS - 1
    return limbs
