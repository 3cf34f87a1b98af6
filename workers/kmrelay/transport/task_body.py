"""An envelope as the body of a Celery task: one argument, no keywords, no callbacks."""

import msgspec

TASK = "kmrelay.receive"
CONTENT_TYPE = "application/x-msgpack"


class _Nothing(msgspec.Struct, forbid_unknown_fields=True):
    pass


def wrap(argument: bytes) -> bytes:
    return msgspec.msgpack.encode([[argument], {}, {}])


def unwrap(body: bytes) -> bytes | None:
    try:
        return msgspec.msgpack.decode(body, type=tuple[tuple[bytes], _Nothing, _Nothing])[0][0]
    except (ValueError, RecursionError):
        return None
