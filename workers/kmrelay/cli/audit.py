"""Commands."""

from kmrelay.cli.console import group

app = group("See and prove what left the site.")
