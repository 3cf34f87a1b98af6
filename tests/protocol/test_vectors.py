"""docs/test-vectors.json, read first as docs/formats.md describes it, with no code of ours, and then by kmrelay."""

import json
from base64 import b64decode
from hashlib import sha256
from pathlib import Path

import msgpack
import numpy as np
from cryptography.hazmat.primitives import hashes, hpke
from cryptography.hazmat.primitives.asymmetric import ed25519, mlkem, x25519
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from kmrelay_protocol import audit, codec, envelope, keys, masks
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.roster import Identity, Member, Roster
from kmrelay_protocol.rules import Run

VECTORS = json.loads((Path(__file__).parents[2] / "docs" / "test-vectors.json").read_text(encoding="utf-8"))
SEEDS = {name: {key: b64decode(seed) for key, seed in seeds.items()} for name, seeds in VECTORS["seeds"].items()}
CHAIN = list(SEEDS)


def private_keys(name):
    seeds = SEEDS[name]
    return (
        ed25519.Ed25519PrivateKey.from_private_bytes(seeds["ed25519"]),
        mlkem.MLKEM768PrivateKey.from_seed_bytes(seeds["mlkem768"]),
        x25519.X25519PrivateKey.from_private_bytes(seeds["x25519"]),
        x25519.X25519PrivateKey.from_private_bytes(seeds["masking"]),
    )


def test_fingerprints_and_digest():
    for name in CHAIN:
        public = b"".join(key.public_key().public_bytes_raw() for key in private_keys(name))
        assert sha256(b"kmrelay keys 1\0" + public).hexdigest()[:32] == VECTORS["fingerprints"][name]
    text = json.dumps(VECTORS["study"], sort_keys=True, separators=(",", ":"))
    assert sha256(text.encode()).hexdigest() == VECTORS["digest"]


def test_envelope():
    wire = msgpack.unpackb(b64decode(VECTORS["envelope"]))
    header = msgpack.packb(wire["header"])
    signed = b"kmrelay envelope 1\0" + header + sha256(wire["ciphertext"]).digest()
    private_keys("north")[0].public_key().verify(wire["signature"], signed)
    suite = hpke.Suite(hpke.KEM.MLKEM768_X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)
    key = hpke.MLKEM768X25519PrivateKey(*private_keys("hub")[1:3])
    content = suite.decrypt(wire["ciphertext"], key, info=b"kmrelay content 1\0" + sha256(header).digest())
    assert (wire["header"], msgpack.unpackb(content)) == (VECTORS["header"], VECTORS["content"])


def test_first_sites_masked_sum():
    given = VECTORS["mask"]
    numbers = [int(value * 2**128) for value in given["values"]]
    for hop in (0, 2, 3):
        secret = private_keys("north")[3].exchange(private_keys(CHAIN[hop])[3].public_key())
        context = [VECTORS["digest"], VECTORS["header"]["run"], given["pass"], *sorted((1, hop))]
        key = HKDF(hashes.SHA256(), 32, None, b"kmrelay mask 1\0" + msgpack.packb(context)).derive(secret)
        stream = Cipher(algorithms.ChaCha20(key, bytes(16)), None).encryptor()
        numbers = [n + (1 if hop > 1 else -1) * int.from_bytes(stream.update(bytes(32)), "little") for n in numbers]
    assert b"".join((number % 2**256).to_bytes(32, "little") for number in numbers) == b64decode(given["masked"])


def test_log_line():
    entry, _, signature = VECTORS["log_line"].removeprefix('{"entry":').rpartition(',"signature":')
    private_keys("north")[0].public_key().verify(
        b64decode(signature.strip('"}')), b"kmrelay audit 1\0" + entry.encode()
    )
    assert sha256(entry.encode()).hexdigest() == VECTORS["log_hash"]
    assert json.loads(entry)["sha256"] == sha256(b64decode(VECTORS["envelope"])).hexdigest()


def test_kmrelay_reads_and_writes_the_same():
    secrets = {name: keys.SecretKeys(keys._Seeds(**seeds)) for name, seeds in SEEDS.items()}
    members = (Member(name, "coordinator" if name == "hub" else "site", (key.public,)) for name, key in secrets.items())
    roster, study = Roster(1, "vectors", tuple(members)), parse_study(VECTORS["study"])
    hub, north = (Identity(name, (secrets[name],), roster) for name in ("hub", "north"))
    assert (roster.fingerprint, study.digest) == (VECTORS["roster_fingerprint"], VECTORS["digest"])

    message = envelope.unseal(envelope.verify(b64decode(VECTORS["envelope"]), roster), hub)
    assert json.loads(codec.to_json(message)) == VECTORS["content"]

    run = Run(id=VECTORS["header"]["run"], study=study, coordinator="hub", keys=VECTORS["fingerprints"])
    given = VECTORS["mask"]
    assert masks.add(None, np.array(given["values"]), run, given["pass"], north) == b64decode(given["masked"])

    line = VECTORS["log_line"].encode()
    assert audit.sign(audit.parse(line).entry, secrets["north"]).line() == line
