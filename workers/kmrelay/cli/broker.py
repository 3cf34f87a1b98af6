"""Commands for the broker's administrator."""

import json
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from kmrelay.cli.options import RosterFile
from kmrelay.cli.terminal import group, say, say_json

app = group("Set up RabbitMQ for a roster.")


@app.command()
def definitions(
    roster: RosterFile,
    vhost: Annotated[str, typer.Option(help="The virtual host, as at the end of the parties' URLs.")] = "kmrelay",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Or print them.")] = None,
) -> None:
    """Write RabbitMQ definitions: a quorum queue and a least-privilege user per party, and dead-lettering."""
    from kmrelay.files.settings import read_settings
    from kmrelay.files.writing import write_file
    from kmrelay.transport.topology import Topology
    from kmrelay_protocol.roster import Roster

    content = Topology(read_settings(roster, Roster)).definitions(vhost)
    if out is None:
        say_json(content)
        return
    write_file(out, json.dumps(content, indent=2).encode() + b"\n")
    say(f"Wrote {out}. Its users are the common names that the client certificates must have:")
    say(", ".join(user["name"] for user in content["users"]))


@app.command()
def declare(
    roster: RosterFile,
    broker: Annotated[str, typer.Option(metavar="URL", envvar="KMRELAY_BROKER", help="With a user who may configure.")],
    ca_file: Annotated[Path | None, typer.Option(help="The authority behind the broker's certificate.")] = None,
) -> None:
    """Create the exchange and queues on a broker whose users are managed elsewhere."""
    from kmrelay.files.settings import read_settings
    from kmrelay.transport.link import Link
    from kmrelay.transport.settings import Broker
    from kmrelay.transport.topology import Topology
    from kmrelay_protocol.roster import Roster

    topology = Topology(read_settings(roster, Roster))
    with closing(Link(Broker(broker, str(ca_file) if ca_file else None), topology)) as link:
        link.keep_open()
        link.declare()
    say(f"Declared the exchange {topology.exchange} and {len(topology.queues)} queues at {link.address}.")
