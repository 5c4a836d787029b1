"""Where demand forecasts come from."""

from pumpwise.config.base import Section


class DemandSettings(Section):
    """Where demand forecasts come from."""
