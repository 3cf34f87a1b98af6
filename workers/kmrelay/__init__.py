"""kmrelay: one survival analysis across hospitals, with no rows shared.

The names in `__all__` are the whole public interface. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from kmrelay.version import __version__
from kmrelay_protocol.errors import BrokerError, InputError, KmrelayError, StudyError

if TYPE_CHECKING:
    from kmrelay.client.coordinator import Coordinator
    from kmrelay.client.status import ChainStatus, Status
    from kmrelay.embedded.running import run
    from kmrelay.report.result import Result

__all__ = [
    "BrokerError",
    "ChainStatus",
    "Coordinator",
    "InputError",
    "KmrelayError",
    "Result",
    "Status",
    "StudyError",
    "__version__",
    "run",
]

# Loaded on first use, so that `kmrelay --help` does not wait for NumPy.
_HOMES = {
    "run": "kmrelay.embedded.running",
    "Result": "kmrelay.report.result",
    "Coordinator": "kmrelay.client.coordinator",
    "Status": "kmrelay.client.status",
    "ChainStatus": "kmrelay.client.status",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'kmrelay' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
