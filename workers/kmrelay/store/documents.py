"""Typed records in the store, as JSON: runs, results, standing rules, chains."""

from collections.abc import Iterator
from typing import Generic, TypeVar

from kmrelay.store.database import Database
from kmrelay_protocol import codec

Document = TypeVar("Document")


class Collection(Generic[Document]):
    """A daemon looks only at the `active` records, so years of finished ones cost it nothing."""

    def __init__(self, database: Database, name: str, schema: type[Document]) -> None:
        self._database, self._name, self._schema = database, name, schema

    def get(self, key: str) -> Document | None:
        body = self._database.value("SELECT body FROM documents WHERE collection = ? AND key = ?", self._name, key)
        return None if body is None else codec.from_json(body, self._schema)

    def put(self, key: str, document: Document, active: bool = False) -> None:
        self._database.execute(
            "INSERT INTO documents (collection, key, active, body) VALUES (?, ?, ?, ?) "
            "ON CONFLICT (collection, key) DO UPDATE SET active = excluded.active, body = excluded.body",
            *(self._name, key, active, codec.to_json(document)),
        )

    def __contains__(self, key: str) -> bool:
        return bool(self._database.value("SELECT 1 FROM documents WHERE collection = ? AND key = ?", self._name, key))

    def active(self) -> Iterator[Document]:
        """Oldest first. Each is read when its turn comes, so it reflects what was done to those before it."""
        return self._read("AND active")

    def all(self, last: int | None = None) -> Iterator[Document]:
        return self._read("", -1 if last is None else last)

    def _read(self, condition: str, last: int = -1) -> Iterator[Document]:
        query = f"SELECT key FROM documents WHERE collection = ? {condition} ORDER BY id DESC LIMIT ?"
        for (key,) in reversed(self._database.execute(query, self._name, last)):
            if (document := self.get(key)) is not None:
                yield document
