"""Commands that run a whole federation on this machine."""

from pathlib import Path
from typing import Annotated

import typer

from kmrelay.cli.terminal import group, say

app = group("")
BrokerUrl = Annotated[
    str | None, typer.Option(metavar="URL", help="Use RabbitMQ at this AMQP URL, with a Celery worker per party.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Where to write the result, report, roster and audit logs.")]


@app.command()
def demo(
    out: Out = Path("kmrelay-demo"),
    broker: BrokerUrl = None,
    recommended: Annotated[
        bool,
        typer.Option(
            "--recommended", help="Masks, min_cell = 5 and the estimated variance, in place of the paper's two passes."
        ),
    ] = False,
) -> None:
    """Run a synthetic three-hospital study of clots after vaccination and after infection."""
    from kmrelay.embedded.demo import run_demo
    from kmrelay.embedded.outputs import write_officer_page

    say("A demonstration on synthetic data: no patient or hospital here is real.\n")
    say(run_demo(out, broker, recommended).summary())
    say(f"\nThe report:           {out / 'report.html'}")
    say(f"What left a hospital: {write_officer_page(out, 'north')}")
    say(f"Check the audit logs: kmrelay audit verify --roster {out / 'roster.toml'} {out / 'audit' / '*.jsonl'}")


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    data: Annotated[Path, typer.Option(metavar="DIR", help="Site NAME reads DIR/NAME.csv, or another format.")],
    out: Out,
    broker: BrokerUrl = None,
    policy: Annotated[Path | None, typer.Option(metavar="FILE", help="Disclosure limits for all sites.")] = None,
) -> None:
    """Run a study across sites whose data are all on this machine."""
    from kmrelay.embedded import running

    say(running.run(study, data, out=out, broker=broker, policy=policy).summary())
    say(f"\nWrote result.json, report.html, roster.toml and the audit logs to {out}")
