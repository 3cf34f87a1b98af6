"""Ask an HTTP proxy for a tunnel to the broker. TLS then runs through it, from end to end."""

import base64
import re
import socket
import time
from dataclasses import replace

from kmrelay.transport.settings import Endpoint

_ANSWER_SECONDS = 5
_LONGEST_ANSWER = 16384
_CURES = {
    401: "Check the user and password in `proxy`.",
    403: "Have its administrator allow CONNECT to that host and port. Many proxies allow port 443 alone.",
    407: "It wants a login: check the user and password in `proxy`. Only Basic authentication is supported.",
}


class ProxyError(ConnectionError):
    """The proxy gave no tunnel. The text says why and what to do, and quotes nothing but the proxy's status."""


def open_tunnel(connection: socket.socket, proxy: Endpoint, target: Endpoint) -> None:
    """`connection` is connected to the proxy. On return it leads to `target`, and blocks as it did before."""
    place = replace(target, host=target.host.encode("idna").decode())
    lines = [f"CONNECT {place} HTTP/1.1", f"Host: {place}"]
    if proxy.user:
        login = base64.b64encode(f"{proxy.user}:{proxy.password}".encode()).decode()
        lines.append(f"Proxy-Authorization: Basic {login}")
    timeout = connection.gettimeout()
    try:
        connection.settimeout(_ANSWER_SECONDS)
        connection.sendall("\r\n".join([*lines, "", ""]).encode())
        answer = _read_head(connection)
    except OSError:
        answer = b""
    finally:
        connection.settimeout(timeout)
    found = re.match(rb"HTTP/1\.\d (\d{3})", answer)
    if not found:
        raise ProxyError(f"the proxy at {proxy} gave no answer in HTTP. Check `proxy`, and that it reaches the broker.")
    if (status := int(found[1])) // 100 != 2:
        cure = _CURES.get(status, "Check that it can reach that host and port.")
        raise ProxyError(f"the proxy at {proxy} answered {status}. {cure}")


def _read_head(connection: socket.socket) -> bytes:
    """Byte by byte, since what follows the blank line belongs to TLS. Empty if the head does not end."""
    head, deadline = b"", time.monotonic() + _ANSWER_SECONDS
    while not head.endswith((b"\n\r\n", b"\n\n")):
        if not (byte := connection.recv(1)) or len(head) > _LONGEST_ANSWER or time.monotonic() > deadline:
            return b""
        head += byte
    return head
