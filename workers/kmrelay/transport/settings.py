"""How a party reaches the broker."""

import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from kmrelay_protocol.errors import InputError
from kmrelay_protocol.study import Settings


@dataclass(frozen=True)
class Address:
    """Without a `user`, the client certificate logs in. Printed, it shows no password."""

    tls: bool
    host: str
    port: int
    vhost: str
    user: str | None
    password: str = field(repr=False)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class Broker(Settings, frozen=True):
    """The [broker] table of a party's config. The files are absolute paths by the time a transport sees them."""

    url: str
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def address(self) -> Address:
        try:
            parts = urlsplit(self.url.strip())
            host, port = parts.hostname, parts.port
            if parts.scheme not in ("amqp", "amqps") or not host or parts.query or parts.fragment or "@" in parts.path:
                raise ValueError
            host.encode("idna")
        except ValueError:
            raise InputError(
                "The broker's URL must look like amqps://host:5671/vhost or amqp://user:password@host:5672/vhost. "
                "Percent-encode any / ? # in a password."
            ) from None
        tls = parts.scheme == "amqps"
        if not tls and (self.ca_file or self.cert_file or self.key_file):
            raise InputError("The broker's settings name certificates, but its URL is not TLS. Start it with amqps://.")
        if self.key_file and not self.cert_file:
            raise InputError("The broker's settings have a key_file but no cert_file. Give both.")
        user, password = unquote(parts.username or ""), unquote(parts.password or "")
        if not user and not self.cert_file:
            user = password = "guest"
        return Address(
            tls, host, port or (5671 if tls else 5672), unquote(parts.path[1:]) or "/", user or None, password
        )

    def tls_context(self) -> ssl.SSLContext:
        """Checks the broker's certificate and its host name. Without `ca_file`, against the system's authorities."""
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError:
            raise InputError(f"Cannot read ca_file, {self.ca_file}. It must hold PEM certificates.") from None
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, password="")
            except OSError:
                raise InputError(
                    f"Cannot use cert_file, {self.cert_file}, with key_file, {self.key_file}. They must be a readable "
                    "PEM certificate and its own key, without a passphrase."
                ) from None
        return context
