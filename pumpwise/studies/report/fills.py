"""Which tank each pump or valve is there for."""

from pumpwise.hydraulics.layout import Layout
from pumpwise.hydraulics.spec import PlantSpec
from pumpwise.simulator.effects import link_effects
from pumpwise.views.scene import Fills

_LEAST_M3S = 1e-4


def tanks_filled(spec: PlantSpec, layout: Layout) -> Fills:
    return {
        link: layout.tanks[int(effect.inflow_m3s.argmax())].name
        for link, effect in link_effects(spec).items()
        if effect.inflow_m3s.max(initial=0) > _LEAST_M3S
    }
