"""Commands."""

from kmrelay.cli.console import group

app = group("Decide which studies a site takes part in.")
