"""Pairwise masks that hide a running sum until the coordinator adds its own.

Numbers are integers modulo 2**256, in units of 2**-128. Each pair of parties derives one stream per study, run and
pass; the party earlier in the chain adds it and the later one subtracts it. Nothing is random, so a step that is
redone after a crash gives the same masks.
"""

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from kmrelay_engine.arrays import Floats
from kmrelay_protocol import codec
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.limits import BYTES_PER_MASKED_NUMBER
from kmrelay_protocol.roster import Identity
from kmrelay_protocol.rules import Run

LARGEST = 2.0**119  # 6.6e35 a site; 256 such sites still fit under the sign bit
_LIMBS, _LIMB_BITS, _FRACTION_BITS = 8, 32, 128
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
    secret, own_hop = identity.secret(run.keys[identity.name]), run.chain.index(identity.name)
    total, zeros = np.zeros((count, _LIMBS), dtype=np.int64), bytes(count * BYTES_PER_MASKED_NUMBER)
    context = [run.study.digest, run.id, number]
    for hop, party in enumerate(run.chain):
        if hop == own_hop:
            continue
        peer = identity.roster.usable(party, run.keys[party])
        if secret is None or peer is None:
            raise StudyError("A key of this run was revoked. Submit the study again.")
        info = b"kmrelay mask 1\0" + codec.pack([*context, *sorted((hop, own_hop))])
        key = HKDF(SHA256(), length=32, salt=None, info=info).derive(secret.agree(peer))
        stream = Cipher(algorithms.ChaCha20(key, bytes(16)), mode=None).encryptor().update(zeros)
        (np.add if own_hop < hop else np.subtract)(total, np.frombuffer(stream, "<u4").reshape(-1, _LIMBS), out=total)
    return total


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
