"""The broker's settings made ready for use. The consumer, the publisher and `check` all connect by a Route."""

import socket
import ssl
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from cryptography import x509

from kmrelay.transport.settings import Address, Broker, Endpoint
from kmrelay.transport.tunnel import ProxyError, open_tunnel
from kmrelay_protocol.errors import InputError

CONNECT_SECONDS = 10


class _Context(ssl.SSLContext):
    """Opens the proxy's tunnel as it wraps a socket: the one place where both AMQP libraries hand theirs over."""

    tunnel: tuple[Endpoint, Endpoint] | None = None

    def wrap_socket(self, sock: socket.socket, *arguments: Any, **options: Any) -> ssl.SSLSocket:
        if self.tunnel:
            open_tunnel(sock, *self.tunnel)
        return super().wrap_socket(sock, *arguments, **options)


class Route:
    """Reads the certificates once, so a file that is half replaced later does no harm. Raises InputError."""

    def __init__(self, broker: Broker) -> None:
        self._made_from = _with_contents(broker)
        self.addresses, self.proxy = broker.addresses(), broker.proxy_endpoint()
        self.contexts = {address: self._context(broker, address) for address in self.addresses if address.tls}
        self.certificates = _chain(broker.cert_file) if broker.cert_file else []

    def renewed(self, broker: Broker) -> Self:
        """This very route, unless the settings or the content of their files have changed."""
        return self if _with_contents(broker) == self._made_from else type(self)(broker)

    @property
    def certificate_expires(self) -> datetime | None:
        return min((certificate.not_valid_after_utc for certificate in self.certificates), default=None)

    def first_hop(self, address: Address) -> Endpoint:
        return self.proxy or address

    def turns(self, first: Address | None) -> tuple[Address, ...]:
        """All the nodes, beginning with `first` if it is one."""
        start = self.addresses.index(first) if first in self.addresses else 0
        return self.addresses[start:] + self.addresses[:start]

    def explain(self, error: BaseException) -> str:
        """Why no connection came about, to follow "The broker at ...", for faults below AMQP."""
        if isinstance(error, ProxyError):
            return f"cannot be reached: {error}"
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"is not trusted: {error.verify_message.rstrip('.')}. Check ca_file, and the host name in the URL."
        if isinstance(error, ssl.SSLError):
            return "broke off the handshake. Check amqp:// or amqps://, the port, and that it trusts cert_file."
        if self.proxy:
            return f"does not answer through the proxy at {self.proxy}. Check `proxy`, and that both are running."
        if isinstance(error, socket.gaierror):
            return "cannot be found. Check the host name in the URL."
        return "does not answer. Check the URL, the firewall, and that RabbitMQ is running."

    def _context(self, broker: Broker, address: Address) -> ssl.SSLContext:
        """Checks the broker's certificate and host name, by the same rules on every version of Python."""
        context = _Context(ssl.PROTOCOL_TLS_CLIENT)
        context.tunnel = (self.proxy, address) if self.proxy else None
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # ca_file may be an intermediate authority
        try:
            if broker.ca_file:
                context.load_verify_locations(broker.ca_file)
            else:
                context.load_default_certs()
        except OSError:
            raise InputError(f"Cannot read ca_file, {broker.ca_file}. It must hold PEM certificates.") from None
        if broker.cert_file:
            try:
                context.load_cert_chain(broker.cert_file, broker.key_file, password="")
            except OSError:
                raise InputError(
                    f"Cannot use cert_file, {broker.cert_file}, with key_file, {broker.key_file}. They must be a "
                    "readable PEM certificate and its own key, without a passphrase."
                ) from None
        return context


def _chain(file: str) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(Path(file).read_bytes())
    except (OSError, ValueError):
        raise InputError(f"Cannot read cert_file, {file}. It must hold PEM certificates.") from None


def _with_contents(broker: Broker) -> tuple[object, ...]:
    return broker, *map(_content, (broker.ca_file, broker.cert_file, broker.key_file))


def _content(file: str | None) -> bytes | None:
    try:
        return Path(file).read_bytes() if file else None
    except OSError:
        return None
