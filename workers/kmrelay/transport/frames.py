"""Strip all that a publisher controls, but the body, from a delivery before py-amqp or Celery parses it.

Left in, a property or routing key that is not UTF-8 would crash the worker on every restart, `compression` would
inflate a body before any check, and `eta`, `task` or `reply_to` would steer it.
"""

import struct
from collections.abc import Callable
from typing import Any

from amqp.method_framing import frame_handler

Frame = tuple[int, int, bytes]
"""Type, channel and payload, as AMQP 0-9-1 lays them out."""

_METHOD, _CONTENT_HEADER = 1, 2
_BASIC_DELIVER = struct.pack(">HH", 60, 60)


def bodies_only(connection: Any, callback: Any) -> Callable[[Frame], bool]:
    """A `frame_handler` for py-amqp."""
    handle = frame_handler(connection, callback)
    return lambda frame: bool(handle(_stripped(frame)))


def _stripped(frame: Frame) -> Frame:
    kind, channel, payload = frame
    if kind == _CONTENT_HEADER:
        return kind, channel, payload[:12] + b"\0\0"  # class, weight and body size; then no property flags
    if kind == _METHOD and payload[:4] == _BASIC_DELIVER:
        tags_end = 5 + payload[4] + 9  # the consumer tag, the delivery tag and the redelivered flag
        return kind, channel, payload[:tags_end] + b"\0\0"  # then an empty exchange and routing key
    return frame
