"""Each target gives bytes to one parser. Anything but a result or a refusal is a fault."""

from contextlib import suppress

import kmrelay.data.delimited
import kmrelay.data.plain_blocks  # noqa: F401  (imported here, so that the fuzzer instruments them)
from kmrelay.client.study_file import TEMPLATE
from kmrelay.data.clocks import split_clocks
from kmrelay.data.dataset import Dataset, FollowUp
from kmrelay.data.loading import load_cohort
from kmrelay.data.table import distinct
from kmrelay.files.settings import read_settings, read_study
from kmrelay.home.config import Config
from kmrelay_protocol import codec, envelope, messages
from kmrelay_protocol.errors import InputError, RefusalError
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.roster import Identity, Member, Roster
from tests.workers.data.samples import CLEAN, study

_STUDY, _KEY = study(), SecretKeys()
_US = Identity("a", (_KEY,), Roster(1, "f", (Member("a", "site", (_KEY.public,)),)))
_HEADER = messages.Header("stop", *("a", _KEY.fingerprint) * 2, "0" * 64, "0" * 32, 0, 0, messages.Head(0, "0" * 64))
_CONFIG = """format = 1
name = "a"
role = "site"
broker = { url = ["amqps://u:p@h:1/v"], proxy = "http://h:2" }
metrics.listen = "[::1]:9"
notify = { command = ["a"], mail_to = ["a@b"], mail_from = "c@d" }
console.proxy.addresses = ["10.0.0.0/8"]
policy = { least_min_cell = 5, roles = { arm = ["x"] } }
[datasets.default]
path = "C:\\a.csv"
encoding = "cp1252"
follow_up.t = { start = "a", end = ["b", "c"] }
"""


def _delimited(data, folder, **settings):
    (folder / "a.csv").write_bytes(data)
    with suppress(InputError):
        load_cohort(Dataset("a.csv", timeout_seconds=60, **settings), folder, _STUDY)


def _numerals(data, folder):
    rows = b"".join(b"%b\t1\told\t%b\tF\n" % (cell, cell) for cell in data.split(b"\n"))
    _delimited(b"days\tdied\tdrug\tage\tsex\n" + rows, folder, units={"age": "years"})


def _dates(data, folder):
    rows = b"".join(b"%b\t1\told\t5\tF\n" % line for line in data.split(b"\n"))
    _delimited(b"a\tb\tdied\tdrug\tage\tsex\n" + rows, folder, follow_up={"days": FollowUp("a", "b")})
    split_clocks(distinct([*data.decode(errors="surrogateescape").split("\t"), *map(str, range(500))]))


def _settings(data, folder):
    (folder / "a.toml").write_bytes(data)
    with suppress(InputError):
        read_study(folder / "a.toml")
    with suppress(InputError):
        read_settings(folder / "a.toml", Config).broker.addresses()


def _envelopes(data, folder):
    with suppress(RefusalError):
        envelope.unseal(envelope.verify(data, _US.roster), _US)
    for body in messages.BODIES.values():
        with suppress(ValueError):
            codec.unpack_exactly(data, body)


TARGETS = {"text": _delimited, "numerals": _numerals, "dates": _dates, "settings": _settings, "envelopes": _envelopes}
SEEDS = {
    "text": [
        CLEAN.encode(),
        ("id;" + CLEAN.replace(",", ";").replace("\n", '\n"7";') + "\n(4 rows)").encode("utf-16"),
        b"#a\ndays died drug age sex\n---- ---- ---- --- ---\n   5    1 old   61 F\n",
    ],
    "numerals": [b"1,234\n5.5\n1e3\n61 years", b"1 000,5\n999\nNA\n-0"],
    "dates": [
        b"2020-01-02 03:04:05.6+01:00\t2021-02-03T04:05Z",
        b"13/01/2020 1:02 pm\t3Feb2021\nMay 4, 2020\t20210506",
    ],
    "settings": [
        "\n".join(line.removeprefix("# ") if " = " in line else line for line in TEMPLATE.splitlines()).encode(),
        _CONFIG.encode(),
    ],
    "envelopes": [
        envelope.seal(_HEADER, messages.Stop("why"), _US)[0],
        codec.pack(messages.Propose(_STUDY, {"a": _KEY.fingerprint})),
        codec.pack(messages.Relay(messages.Plan("curves", True, [1.0, 2.0]), b"s", masked=b"m")),
    ],
}
