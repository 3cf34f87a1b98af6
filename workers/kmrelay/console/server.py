"""Serve the console with cheroot, with or without TLS."""

import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cheroot import wsgi
from cheroot.server import HeaderReader, HTTPConnection, HTTPRequest
from cheroot.ssl.builtin import BuiltinSSLAdapter
from flask import Flask

from kmrelay.home.console_settings import Console
from kmrelay_protocol.errors import InputError

_THREADS = 24  # a browser opens up to six connections ahead of need, and each holds a thread until it is used
_MOST_HEADER_BYTES = 1 << 16


class _Headers(HeaderReader):
    """Drops names with an underscore: WSGI would read a visitor's Remote_User as the proxy's Remote-User."""

    def __call__(self, rfile: Any, hdict: Any = None) -> Any:
        headers = super().__call__(rfile, hdict)
        for name in [name for name in headers if b"_" in name]:
            del headers[name]
        return headers


class _Request(HTTPRequest):
    header_reader = _Headers()


class _Connection(HTTPConnection):
    RequestHandlerClass = _Request

    def communicate(self) -> bool:
        if isinstance(self.socket, ssl.SSLSocket) and self.socket.version() is None:
            try:
                self.socket.do_handshake()
            except OSError:
                return False
        return bool(super().communicate())  # type: ignore[no-untyped-call]


class _Tls(BuiltinSSLAdapter):
    """Leaves the handshake to the connection's thread. Done on accepting, one silent client would stop all others."""

    def wrap(self, sock: socket.socket) -> tuple[ssl.SSLSocket, dict[str, str]]:
        return self.context.wrap_socket(sock, server_side=True, do_handshake_on_connect=False), {}


@contextmanager
def listening(app: Flask, settings: Console, folder: Path) -> Iterator[int]:
    """Answer requests on other threads for the length of the block. Gives the port."""
    server = wsgi.Server((settings.host, settings.port), app, _THREADS, "kmrelay", request_queue_size=64)
    server.ConnectionClass, server.max_request_header_size = _Connection, _MOST_HEADER_BYTES
    if settings.cert_file:
        server.ssl_adapter = _tls(folder / settings.cert_file, folder / (settings.key_file or settings.cert_file))
    try:
        server.prepare()
    except OSError as error:
        cause = str(error).rpartition("] ")[2].rstrip(")")
        raise InputError(
            f"Cannot listen on {settings.host}, port {settings.port}: {cause}. Choose another --port or --host."
        ) from None
    thread = threading.Thread(target=server.serve, name="console")
    thread.start()
    try:
        yield int(server.bind_addr[1])
    finally:
        server.stop()
        thread.join()


def _tls(certificate: Path, key: Path) -> _Tls:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")  # never prompts
        return _Tls(str(certificate), str(key))
    except OSError as error:
        cause = "they are no matching pair" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"Cannot use {certificate} with {key} for TLS: {cause}. Give a certificate and its key, as PEM files "
            "with no passphrase."
        ) from None
