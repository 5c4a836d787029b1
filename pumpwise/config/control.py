"""How the daemon scans and re-plans."""

from pumpwise.config.base import Section


class Control(Section):
    """How the daemon scans and re-plans."""

    horizon_h: float = 24
    """How far ahead each plan looks."""
