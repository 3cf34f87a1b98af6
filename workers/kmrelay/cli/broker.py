"""Commands."""

from kmrelay.cli.console import group

app = group("Set up RabbitMQ.")
