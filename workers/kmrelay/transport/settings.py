"""How a party reaches the broker."""

from kmrelay_protocol.study import Settings


class Broker(Settings, frozen=True):
    """The [broker] table of a party's config. The files are absolute paths by the time a transport sees them."""

    url: str
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
