"""Run `kmrelay ROLE serve`, start it again whenever it is killed, and let it kill -9 itself at a chosen step.

The step is named in the file `die-at` in the party's folder. The daemon dies there once for each kind of message
and each pass of each run, and leaves a file in `deaths/` when it does. Restarts are forks, which makes them quick.
"""

import os
import signal
import sys
import threading
from pathlib import Path

from kombu.message import Message

import kmrelay.daemon.starting  # noqa: F401  (imported once, before the forks)
from kmrelay.cli.main import main
from kmrelay.daemon.serving import Daemon
from kmrelay.mail.mailroom import Mailroom
from kmrelay.store.outbox import Outbox
from kmrelay.transport import task_body
from kmrelay.transport.link import Link
from kmrelay_protocol import codec, envelope

STEPS = ("delivered", "opened", "sealed", "committing", "committed", "acknowledged", "publishing", "published")
_in_hand = threading.local()


def _maybe_die(folder, step, data):
    order = folder / "die-at"
    if data is None or not order.exists() or order.read_text() != step:
        return
    header = codec.unpack(data, envelope._Wire).header
    death = folder / "deaths" / f"{header.run} {header.kind} {header.pass_number if header.kind == 'relay' else ''}"
    if not death.exists():
        death.touch()
        os.kill(os.getpid(), signal.SIGKILL)


def _instrument(folder):
    def around(owner, name, before, after, message_of):
        original = getattr(owner, name)

        def wrapper(*arguments, **options):
            _maybe_die(folder, before, message_of(*arguments))
            result = original(*arguments, **options)
            _maybe_die(folder, after, message_of(*arguments))
            return result

        setattr(owner, name, wrapper)

    def take_in_hand(_, body):
        _in_hand.envelope = task_body.unwrap(body)
        return _in_hand.envelope

    def in_hand(*_):
        return getattr(_in_hand, "envelope", None)

    around(Daemon, "_store", "delivered", "committed", take_in_hand)
    around(Mailroom, "_open", None, "opened", in_hand)
    around(Outbox, "add", None, "sealed", in_hand)
    around(Mailroom, "_remember", None, "committing", in_hand)
    around(Message, "ack", None, "acknowledged", lambda message: task_body.unwrap(task_body.unwrap(message.body)))
    around(Link, "publish", "publishing", "published", lambda _, recipient, data: data)


def _supervise(role, folder):
    (folder / "deaths").mkdir(exist_ok=True)
    _instrument(folder)
    sys.argv = ["kmrelay", role, "serve", "--dir", str(folder)]
    while child := os.fork():
        if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) != -signal.SIGKILL:
            return
    main()


if __name__ == "__main__":
    _supervise(sys.argv[1], Path(sys.argv[2]))
