"""kmrelay: one survival analysis across hospitals, with no rows shared.

The names in `__all__` are the whole public interface. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from kmrelay_protocol.errors import BrokerError, InputError, KmrelayError, StudyError

if TYPE_CHECKING:
    from kmrelay.coordinator.client import Coordinator
    from kmrelay.coordinator.status import ChainStatus, Status
    from kmrelay.embedded.federation import run
    from kmrelay.reports.result import Result

__version__ = "0.1.0"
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
    "run": "kmrelay.embedded.federation",
    "Result": "kmrelay.reports.result",
    "Coordinator": "kmrelay.coordinator.client",
    "Status": "kmrelay.coordinator.status",
    "ChainStatus": "kmrelay.coordinator.status",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'kmrelay' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
