"""The kombu connection on which Celery reads, made to follow a Route.

py-amqp would build a TLS context of its own, with other rules than the publisher's and no way through a proxy.
"""

import socket
from typing import Any

import kombu
from amqp.transport import SSLTransport
from kombu.transport import pyamqp

from kmrelay.transport.frames import bodies_only
from kmrelay.transport.route import CONNECT_SECONDS, Route
from kmrelay.transport.settings import Address

_HEARTBEAT_SECONDS = 15  # a dead line is noticed after two


class _Tls(SSLTransport):  # type: ignore[misc]
    def _wrap_socket(self, sock: socket.socket, context: Any, server_hostname: str) -> Any:
        return context.wrap_socket(sock, server_hostname=server_hostname, do_handshake_on_connect=False)


class _Connection(pyamqp.Connection):  # type: ignore[misc]
    def Transport(self, host: str, connect_timeout: float, ssl: Any, *arguments: Any, **options: Any) -> Any:
        if ssl:
            return _Tls(host, connect_timeout, ssl)
        return super().Transport(host, connect_timeout, ssl, *arguments, **options)


class _Transport(pyamqp.Transport):  # type: ignore[misc]
    Connection = _Connection


def connection_to(route: Route, address: Address) -> Any:
    """Not yet connected. All goes by the transport's options, since kombu's URLs lose the brackets of IPv6."""
    return kombu.Connection(
        transport=_Transport,
        heartbeat=_HEARTBEAT_SECONDS,
        connect_timeout=CONNECT_SECONDS,
        transport_options={
            "host": str(route.first_hop(address)),
            "ssl": address.tls and {"context": route.contexts[address], "server_hostname": address.host},
            "login_method": "PLAIN" if address.user else "EXTERNAL",
            "userid": address.user,
            "password": address.password,
            "virtual_host": address.vhost,
            "frame_handler": bodies_only,
        },
    )
