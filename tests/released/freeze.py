"""Store a federation in the middle of its work, for test_released.py to open in every later version.

Run it when a stored format gains a version: `python -m tests.released.freeze NAME`. Never replace an archive.
The patients in it are synthetic, and its keys protect nothing.
"""

import json
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import tomli_w

import kmrelay
from kmrelay.admin import enrolment, keeper
from kmrelay.audit.exports import stream_export
from kmrelay.home.folder import Folder
from kmrelay.officer import decisions, limits
from kmrelay.officer.desk import open_site
from kmrelay_protocol.parsing import parse_study
from tests.support.parties import allow_all, configure, create_parties, open_parties
from tests.support.synthetic import SITES, site_data, study_settings
from tests.support.tls import apply
from tests.workers.console.front import add_account

PASSPHRASE, URL = "released", "amqps://broker.example.org/kmrelay"


def settings(method, **changes):
    outcome = {"resolution": 25, "landmarks": [50, 100]}
    return study_settings(name=method, method=method, knots=8, outcome=outcome, **changes)


STUDIES = (
    *map(settings, ("spline", "masked", "paper")),
    settings("masked", min_cell=3, propensity={"variance": "estimated"}),
    settings("masked", subgroups={"categorical": {"sex": ["F", "M"]}}),
)


def fill_others(home):
    """What the officers and the keeper store."""
    add_account(home / "north", "Ada")
    with open_site(Folder(home / "north")) as site:
        limits.tighten(site, {"max_passes": "20"}, decisions.Signed("Ada", "enough", "password"))
    keeper.create(home / "keeper", "kept", [URL])
    keeper.admit(home / "keeper", *zip(apply(home / "keeper", "south", [URL]), strict=True))


def fill(home):
    create_parties(home, site_data((60, 40, 30)), approve_all=True)
    for site in SITES:
        allow_all(home / site, filters=True)
    fill_others(home)
    with open_parties(home) as parties:
        done = parties.submit(**settings("spline"))
        kmrelay.Coordinator(home / "hub").result(done).save(home / "result")
        parties.export_logs(home / "logs")
        (home / "no-content.jsonl").write_bytes(b"".join(stream_export(parties.sites["north"].mail, "no-content")))
    configure(home / "east", policy={"review_outgoing": True})
    with open_parties(home) as parties:
        parties.sites["east"].mail.notices.wanted = True
        runs = [parties.coordinator.submit(parse_study(study)) for study in STUDIES]
        parties.queue.drain()
        for run in runs:
            decisions.release(parties.sites["east"], run, decisions.Signed("officer", "reviewed"))
        parties.queue.drain()  # each now has its second pass held at east
        decisions.release(parties.sites["east"], runs[0], decisions.Signed("officer", "reviewed"))
        (home / "a.toml").write_text(tomli_w.dumps(settings("spline")))
        (home / "chain.toml").write_text('name = "chain"\nstudies = ["a.toml", "a.toml"]\nschedule = "@yearly"\n')
        kmrelay.Coordinator(home / "hub").submit_chain(home / "chain.toml")
        parties.queue.collect()
        queued = [(recipient, data.hex()) for recipient, data in parties.queue.waiting]
    enrolment.change_passphrase(Folder(home / "west"), PASSPHRASE)
    (home / "result" / "report.html").unlink()
    (home / "frozen.json").write_text(json.dumps({"time": time.time(), "done": done, "runs": runs, "queued": queued}))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        fill(Path(scratch))
        with tarfile.open(Path(__file__).with_name(f"{sys.argv[1]}.tar.xz"), "x:xz") as archive:
            archive.add(scratch, ".", filter=lambda file: file.replace(uid=0, gid=0, uname="", gname="", deep=False))
