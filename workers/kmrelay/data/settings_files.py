"""Read and write the TOML files that people edit."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from kmrelay_protocol import schema
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.study import Study, parse_study

Schema = TypeVar("Schema")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None


def read_settings(path: Path, kind: type[Schema]) -> Schema:
    return schema.convert(read_toml(path), kind, str(path))


def read_study(path: Path) -> Study:
    return parse_study(read_toml(path), str(path))


def to_toml(settings: object) -> bytes:
    return msgspec.toml.encode(settings)
