"""What a meter is charged."""

from pumpwise.config.base import Section


class Tariff(Section):
    """What a meter is charged."""
