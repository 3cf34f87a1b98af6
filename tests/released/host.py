"""A process that does the daemons' work for some parties, with whichever version of kmrelay is on its path.

Each line of its input is the JSON of a method of `Host` and its arguments. Each line of its output is the answer.
"""

import json
import sys
from contextlib import ExitStack
from pathlib import Path

import kmrelay
from kmrelay.coordinator.chains import ChainedRuns
from tests.support import parties  # that version's own, which knows where that version keeps its private names
from tests.support.synthetic import site_data

decisions = parties.decisions
_OFFICER = [decisions.Signed("officer", "a test")] if hasattr(decisions, "Signed") else ["officer", "a test"]
_open_site = getattr(parties, "open_site", None) or parties.Folder.open_site


class Host:
    def __init__(self, home):
        self._home, self._parties, self._open = home, {}, {}

    def source(self):
        return [sys.modules[package].__file__ for package in ("kmrelay", "kmrelay_protocol", "kmrelay_engine")]

    def create(self, careful_sites):
        """The officers of `careful_sites` approve each study and review each answer. The others have a rule."""
        parties.create_parties(self._home, site_data(), resend_seconds=3600, approve_all=True)
        for name in careful_sites:
            parties.configure(self._home / name, policy={"review_outgoing": True})
            with _open_site(parties.Folder(self._home / name)) as site:
                decisions.remove_rule(site, "all", *_OFFICER)

    def start(self, name):
        folder, stack = parties.Folder(self._home / name), self._open.setdefault(name, ExitStack())
        if name == parties.COORDINATOR:
            self._parties[name] = ChainedRuns(stack.enter_context(folder.open_mailroom()))
        else:
            self._parties[name] = stack.enter_context(_open_site(folder))

    def stop(self, name):
        del self._parties[name]
        self._open.pop(name).close()

    def submit(self, name, settings):
        return kmrelay.Coordinator(self._home / name).submit(settings), self._outgoing(name)

    def receive(self, name, envelope):
        self._parties[name].receive(bytes.fromhex(envelope))
        return self._outgoing(name)

    def awaits_officer(self, name, run):
        """What for, and in which pass; or None."""
        state = self._parties[name].runs.get(run)
        if state.phase == "waiting":
            return "approve", 0
        return ("release", state.passes) if state.held else None

    def decide(self, name, run, decision):
        getattr(decisions, decision)(self._parties[name], run, *_OFFICER)
        self._parties[name].tick()
        return self._outgoing(name)

    def result(self, name, run):
        return kmrelay.Coordinator(self._home / name).result(run).to_dict()

    def phase(self, name, run):
        return self._parties[name].runs.get(run).phase

    def export_log(self, name, path):
        with Path(path).open("wb") as file:
            self._parties[name].mail.log.export(file)

    def undisturbed(self, settings):
        return kmrelay.run(settings, site_data()).to_dict()

    def _outgoing(self, name):
        envelopes = []
        self._parties[name].mail.outbox.flush(lambda _, envelope: envelopes.append(envelope.hex()))
        return envelopes


if __name__ == "__main__":
    host = Host(Path(sys.argv[1]))
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        print(json.dumps(getattr(host, method)(*arguments)), flush=True)
