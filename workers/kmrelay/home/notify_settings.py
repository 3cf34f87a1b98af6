"""The [notify] table of a party's config.toml: who is told that something waits, or has stopped."""

import re
from typing import Annotated

from msgspec import Meta

from kmrelay_protocol.errors import InputError
from kmrelay_protocol.study import Settings


class Notify(Settings, frozen=True):
    """`command` is a program and its arguments, run with no shell. Mail goes through the relay at `smtp_host`."""

    command: tuple[str, ...] = ()
    mail_to: tuple[str, ...] = ()
    mail_from: str | None = None
    smtp_host: str = "localhost"
    smtp_port: Annotated[int, Meta(ge=1, le=65535)] = 25
    starttls: bool = False
    smtp_ca_file: str | None = None
    smtp_user: str | None = None
    smtp_password_file: str | None = None
    console_url: Annotated[str, Meta(pattern=r"\Ahttps?://[!-~]+\Z")] | None = None

    def __post_init__(self) -> None:
        if self.mail_to and not self.mail_from:
            raise InputError("[notify] has mail_to but no mail_from. Give the address that the mail comes from.")
        for address in (*self.mail_to, *filter(None, [self.mail_from])):
            if not re.fullmatch(r"[\w.+'=/-]+@[\w.-]+", address, re.ASCII):
                raise InputError(f"{address!r} under [notify] is no mail address. Write it as name@example.org.")
        if bool(self.smtp_user) != bool(self.smtp_password_file) or (self.smtp_user and not self.starttls):
            raise InputError("A login at the mail relay needs smtp_user, smtp_password_file and starttls = true.")
        if any("\0" in word for word in self.command) or self.command[:1] == ("",):
            raise InputError('[notify] command must be a program and its arguments, as in ["program", "argument"].')

    @property
    def channels(self) -> list[str]:
        """Each recipient of mail is one, so that an address which bounces makes no other get a notice twice."""
        return ["command"] * bool(self.command) + list(self.mail_to)
