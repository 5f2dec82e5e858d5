"""Registers airborne LiDAR with aerial or satellite images of towns.

The public API is the names in `__all__`, and those of `nguyen2020`. All else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from aerolign.errors import AerolignError, InputError, RefusalError
from aerolign.version import __version__ as __version__

if TYPE_CHECKING:
    from aerolign.api import register
    from aerolign.registration import Registration, load_registration

__all__ = [
    "AerolignError",
    "InputError",
    "RefusalError",
    "Registration",
    "load_registration",
    "register",
]


def __getattr__(name: str) -> Any:
    # Every job imports this package, so it must stay cheap.
    if name == "nguyen2020":
        return import_module(".nguyen2020", __name__)
    if name not in __all__:
        raise AttributeError(f"module 'aerolign' has no attribute {name!r}")
    return getattr(import_module(".api" if name == "register" else ".registration", __name__), name)
