"""The [console] table of a site's config.toml: where the officers' console listens, and who stands in front of it."""

from ipaddress import ip_network
from typing import Annotated

from msgspec import Meta

from kmrelay_protocol.errors import InputError
from kmrelay_protocol.study import Settings


class Proxy(Settings, frozen=True):
    """A proxy that ends TLS, at one of `addresses`. With `user_header` it also says who has signed in.

    Any program on the proxy's machine has its address, so a proxy that names people must send a secret too.
    """

    addresses: Annotated[tuple[str, ...], Meta(min_length=1)]
    user_header: Annotated[str, Meta(pattern=r"\A[A-Za-z0-9-]+\Z")] | None = None
    secret_file: str | None = None

    def __post_init__(self) -> None:
        for address in self.addresses:
            try:
                ip_network(address)
            except ValueError:
                raise InputError(
                    f"{address!r} is no address of a proxy. Write it as 192.0.2.10, or a network as 192.0.2.0/28."
                ) from None
        if self.user_header and not self.secret_file:
            raise InputError("The console's user_header needs a secret_file, whose content the proxy sends with it.")


class Console(Settings, frozen=True):
    """`names` are the host names by which browsers ask for the console, beside those of the loopback."""

    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 8470
    names: tuple[str, ...] = ()
    cert_file: str | None = None
    key_file: str | None = None
    proxy: Proxy | None = None

    def __post_init__(self) -> None:
        if self.key_file and not self.cert_file:
            raise InputError("The console has a key_file but no cert_file. Give both.")
