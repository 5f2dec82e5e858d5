"""Registers airborne LiDAR with aerial or satellite images of towns.

The names in `__all__` are the public API. Every submodule is internal.
"""

from typing import TYPE_CHECKING, Any

from aerolign.errors import AerolignError, InputError, RefusalError

if TYPE_CHECKING:
    from aerolign.registration import Registration, load_registration

__version__ = "0.2.0"
__all__ = ["AerolignError", "InputError", "RefusalError", "Registration", "load_registration"]


def __getattr__(name: str) -> Any:
    # Every job imports this package, so it must stay cheap.
    if name not in __all__:
        raise AttributeError(f"module 'aerolign' has no attribute {name!r}")
    from aerolign import registration

    return getattr(registration, name)
