"""How a party reaches the broker."""

from dataclasses import dataclass, field
from urllib.parse import SplitResult, unquote, urlsplit

from kmrelay_protocol.errors import InputError
from kmrelay_protocol.study import Settings

TLS_FILES = {"ca_file": "ca.pem", "cert_file": "cert.pem", "key_file": "key.pem"}
"""The settings that name files, and the names that kmrelay gives to those that it makes."""


@dataclass(frozen=True)
class Endpoint:
    """A server and the login for it. Printed, it shows no password."""

    host: str
    port: int
    user: str | None
    password: str = field(repr=False)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Address(Endpoint):
    """One node of the broker. Without a `user`, the client certificate logs in."""

    tls: bool
    vhost: str


class Broker(Settings, frozen=True):
    """The [broker] table of a party's config. The files are absolute paths by the time a transport sees them."""

    url: str | tuple[str, ...]
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    proxy: str | None = None

    @property
    def urls(self) -> tuple[str, ...]:
        return (self.url,) if isinstance(self.url, str) else self.url

    def addresses(self) -> tuple[Address, ...]:
        """The nodes, in the order given. Raises InputError if the settings do not fit together."""
        addresses = tuple(map(self._address, self.urls))
        if not addresses:
            raise InputError("The broker's list of URLs is empty. Give at least one.")
        if len({(address.tls, address.vhost) for address in addresses}) > 1:
            raise InputError("The broker's URLs are nodes of one cluster: give all the same scheme and virtual host.")
        if not addresses[0].tls and (self.ca_file or self.cert_file or self.key_file):
            raise InputError("The broker's settings name certificates, but its URL is not TLS. Start it with amqps://.")
        if self.proxy_endpoint() and not addresses[0].tls:
            raise InputError("Without TLS the proxy could read the login. Start the broker's URL with amqps://.")
        if self.key_file and not self.cert_file:
            raise InputError("The broker's settings have a key_file but no cert_file. Give both.")
        return addresses

    def proxy_endpoint(self) -> Endpoint | None:
        if not self.proxy:
            return None
        parts = _split(self.proxy, ("http",))
        if parts is None or parts.path not in ("", "/"):
            raise InputError(
                "The proxy must look like http://host:3128 or http://user:password@host:3128. "
                "Percent-encode any / ? # in a password."
            )
        user, password = unquote(parts.username or ""), unquote(parts.password or "")
        return Endpoint(parts.hostname or "", parts.port or 80, user or None, password)

    def _address(self, url: str) -> Address:
        parts = _split(url, ("amqp", "amqps"))
        if parts is None:
            raise InputError(
                "The broker's URL must look like amqps://host:5671/vhost or amqp://user:password@host:5672/vhost. "
                "Percent-encode any / ? # in a password."
            )
        tls = parts.scheme == "amqps"
        user, password = unquote(parts.username or ""), unquote(parts.password or "")
        if not user and not self.cert_file:
            user = password = "guest"
        port = parts.port or (5671 if tls else 5672)
        return Address(parts.hostname or "", port, user or None, password, tls, unquote(parts.path[1:]) or "/")


def _split(url: str, schemes: tuple[str, ...]) -> SplitResult | None:
    try:
        parts = urlsplit(url.strip())
        host, _ = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        return None
    stray = parts.query or parts.fragment or "@" in parts.path or any(map(str.isspace, host))
    return parts if parts.scheme in schemes and host and not stray else None
