"""Field devices, and how assets are wired to them."""

from pumpwise.config.base import Section


class Device(Section):
    """A PLC or drive."""


class Wired(Section):
    """An asset with tags on a device."""

    device: str | None = None
    """The entry of `[devices]` that holds its tags."""
