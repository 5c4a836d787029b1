"""How the simulator plays this site."""

from pumpwise.config.base import Section


class Simulation(Section):
    """How the simulator plays this site."""
