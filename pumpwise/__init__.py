"""Pumpwise plans pump runs and speeds that cut a water utility's bill.

The names in `__all__` are the whole public API.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pumpwise.api import load, plan
    from pumpwise.config.limits import Limits
    from pumpwise.errors import InputError
    from pumpwise.planner.plan import Plan, Shortfall

__all__ = ["InputError", "Limits", "Plan", "Shortfall", "load", "plan"]

_HOMES = {
    "InputError": "errors",
    "Limits": "config.limits",
    "Plan": "planner.plan",
    "Shortfall": "planner.plan",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that commands that do not plan start quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'pumpwise' has no attribute {name!r}")
    return getattr(import_module(f"pumpwise.{_HOMES.get(name, 'api')}"), name)
