"""Commands."""

from kmrelay.cli.console import group

app = group("Look at a site's data, locally.")
