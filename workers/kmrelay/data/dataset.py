"""Where a site keeps a dataset, and how it is written."""

import codecs
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from kmrelay_protocol.study import Settings

MOST_FOOTER_ROWS = 20
Code = str | bool | int | float
TimeUnit = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]


class FollowUp(Settings, frozen=True):
    """The site's date columns that give a study's time. Of several ends, a row has the first that is not empty."""

    start: str
    end: str | Annotated[tuple[str, ...], Meta(min_length=1)]

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.start, self.end) if isinstance(self.end, str) else (self.start, *self.end)


class Dataset(Settings, frozen=True):
    """A [datasets.NAME] table of a site's config, or a TOML file of its own. What is not set is read off the data."""

    path: str | None = None
    sheet: str | None = None
    url: str | None = None
    query: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    encoding: str | None = None
    delimiter: Annotated[str, Meta(min_length=1, max_length=1)] | None = None
    header_row: Annotated[int, Meta(ge=1)] | None = None
    footer_rows: Annotated[int, Meta(ge=0, le=MOST_FOOTER_ROWS)] | None = None
    decimal: Literal[".", ","] | None = None
    thousands: Literal[",", ".", " ", "'", ""] | None = None
    date_format: str | None = None
    day_first: bool | None = None
    time_unit: TimeUnit | None = None
    missing_values: tuple[Code, ...] | dict[str, tuple[Code, ...]] = ()
    columns: dict[str, str] = msgspec.field(default_factory=dict)
    codes: dict[str, dict[str, Code]] = msgspec.field(default_factory=dict)
    follow_up: dict[str, FollowUp] = msgspec.field(default_factory=dict)
    format: Literal[1] = 1
    timeout_seconds: Annotated[float, Meta(gt=0, le=86400)] = 900.0
    patient_id: Annotated[str, Meta(min_length=1)] | None = None
    units: dict[str, Annotated[str, Meta(min_length=1)]] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        if (self.url is None) != (self.query is None):
            raise ValueError("A database needs both `url` and `query`")
        if self.url and self.path:
            raise ValueError("Give `path` for a file or `url` for a database, not both")
        if self.password_env and self.password_file:
            raise ValueError("Give `password_env` or `password_file`, not both")
        if self.decimal and self.decimal == self.thousands:
            raise ValueError("`decimal` and `thousands` must differ")
        if self.delimiter and (not self.delimiter.isascii() or self.delimiter in '"\r\n\0'):
            raise ValueError('`delimiter` must be an ASCII character such as "," or ";" or "\\t"')
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise ValueError(f'The encoding {self.encoding!r} is unknown. Use a name such as "cp1252"') from None
