"""A party's config.toml."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from kmrelay.data.dataset import Dataset
from kmrelay.home.console_settings import Console
from kmrelay.transport.settings import Broker
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.roster import Role
from kmrelay_protocol.schema import check_party_name
from kmrelay_protocol.study import Settings


class Config(Settings, frozen=True):
    format: Literal[1]
    name: str
    role: Role
    broker: Broker
    resend_seconds: Annotated[float, Meta(ge=0.1, le=86400)] = 60.0
    policy: Policy = Policy()
    datasets: dict[str, Dataset] = msgspec.field(default_factory=dict)
    console: Console = Console()

    def __post_init__(self) -> None:
        check_party_name(self.name)
