"""A party's config.toml."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from kmrelay.data.dataset import Dataset
from kmrelay.home.console_settings import Console
from kmrelay.home.notify_settings import Notify
from kmrelay.transport.settings import Broker
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.roster import Role
from kmrelay_protocol.schema import check_party_name
from kmrelay_protocol.study import Settings


class Metrics(Settings, frozen=True):
    listen: str | None = None

    def __post_init__(self) -> None:
        self.address  # noqa: B018

    @property
    def address(self) -> tuple[str, int] | None:
        if self.listen is None:
            return None
        host, _, port = self.listen.strip().rpartition(":")
        if not (host and port.isascii() and port.isdecimal() and len(port) < 6 and 0 < int(port) < 65536):
            raise InputError('[metrics] listen must be an address and a port, as in "127.0.0.1:9464".')
        return host.strip("[]"), int(port)


class Config(Settings, frozen=True):
    format: Literal[1]
    name: str
    role: Role
    broker: Broker
    resend_seconds: Annotated[float, Meta(ge=0.1, le=86400)] = 60.0
    policy: Policy = Policy()
    datasets: dict[str, Dataset] = msgspec.field(default_factory=dict)
    console: Console = Console()
    notify: Notify = Notify()
    metrics: Metrics = Metrics()

    def __post_init__(self) -> None:
        check_party_name(self.name)
