"""How the console may be reached: on which address, under which names, and through whom."""

import hmac
import re
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from pathlib import Path

from kmrelay.files.settings import read_text
from kmrelay.home.console_settings import Console
from kmrelay_protocol.errors import InputError

SECRET_HEADER = "Kmrelay-Proxy-Secret"

_LOOPBACK_NAMES = frozenset({"localhost", "127.0.0.1", "[::1]"})
_HOST = re.compile(r"([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?")
_SHORTEST_SECRET = 24


@dataclass(frozen=True)
class Entrance:
    settings: Console
    names: frozenset[str]
    proxy_secret: bytes | None

    @property
    def is_https(self) -> bool:
        """As a browser sees it."""
        return bool(self.settings.cert_file or self.settings.proxy)

    @property
    def user_header(self) -> str | None:
        return self.settings.proxy.user_header if self.settings.proxy else None

    def answers_to(self, host: str) -> bool:
        """Any port will do, as a tunnel changes it. A page elsewhere cannot change the name."""
        return _name_in(host) in self.names

    def admits(self, peer: str, secret: str) -> bool:
        """Where a proxy is in front, nobody may go round it."""
        if (proxy := self.settings.proxy) is None:
            return True
        address = _address(peer)
        return (
            address is not None
            and any(address in ip_network(network) for network in proxy.addresses)
            and (self.proxy_secret is None or hmac.compare_digest(secret.encode(), self.proxy_secret))
        )

    def url(self, port: int) -> str:
        if self.settings.proxy:
            return f"https://{self.settings.names[0]}/"
        name = _name_in(self.settings.names[0]) if self.is_https and self.settings.names else None
        return f"{'https' if self.is_https else 'http'}://{name or _in_url(self.settings.host)}:{port}/"


def read_entrance(settings: Console, folder: Path) -> Entrance:
    """Raises InputError for settings that would show passwords to the network, or let nobody in."""
    address = _address(settings.host)
    is_local = settings.host == "localhost" or (address is not None and address.is_loopback)
    if not (is_local or settings.cert_file or settings.proxy):
        raise InputError(
            f"On {settings.host!r} passwords would cross the network readable. Under [console] in config.toml, give "
            "cert_file and key_file for TLS, or name the proxy in front under [console.proxy]."
        )
    if not settings.names and (settings.proxy or not is_local):
        raise InputError(
            "The console answers only to host names that it knows. Under [console] in config.toml, list those that "
            'officers will type, as in names = ["console.example.org"].'
        )
    names = set(_LOOPBACK_NAMES | {_in_url(settings.host)} if is_local else _LOOPBACK_NAMES)
    for typed in settings.names:
        if (name := _name_in(typed)) is None:
            raise InputError(f"{typed!r} under [console] names is no host name. Write it as console.example.org.")
        names.add(name)
    secret_file = settings.proxy.secret_file if settings.proxy else None
    return Entrance(settings, frozenset(names), _read_secret(folder / secret_file) if secret_file else None)


def _read_secret(file: Path) -> bytes:
    secret = read_text(file).strip()
    if len(secret) < _SHORTEST_SECRET or not re.fullmatch("[!-~]+", secret):
        raise InputError(
            f"{file} must hold one word of at least {_SHORTEST_SECRET} random letters and digits. "
            "`openssl rand -hex 32` makes one."
        )
    return secret.encode()


def _name_in(host: str) -> str | None:
    found = _HOST.fullmatch(host.lower())
    return found[1] if found else None


def _in_url(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def _address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address
