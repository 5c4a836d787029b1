"""The journal and its forwarding."""

from pumpwise.config.base import Section


class History(Section):
    """The journal and its forwarding."""
