"""Which tanks a fault has left less able to meet the next one. Plans keep those fuller."""

from collections.abc import Iterator

from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.state import ScanState

_AFTERMATH_S = 6 * 3600  # a fault that has cleared often comes back
_BLIP_S = 300  # radio links drop for less than this all the time, and the PLC carries on


def weakened_tanks(context: ScanContext, state: ScanState) -> dict[str, float]:
    """Return each tank that has, or lately had, a fault, with when that last stood.

    A tank's suppliers count with it, since its reserve is drawn from theirs."""
    rules, struck = context.rules, set(_struck(context, state))
    unvisited = list(struck)
    while unvisited:
        fillers = rules.tanks[unvisited.pop()].fillers
        suppliers = {tank for pump in fillers for tank in rules.pumps[pump].drains} - struck
        struck |= suppliers
        unvisited += suppliers
    latest_s = {**state.weakened_s, **dict.fromkeys(struck, context.time_s)}
    return {
        tank: latest_s[tank]
        for tank in rules.tanks
        if tank in latest_s and context.time_s - latest_s[tank] < _AFTERMATH_S
    }


def _struck(context: ScanContext, state: ScanState) -> Iterator[str]:
    """The tanks that lose water, have lost their level, or have lost a pump or part of one."""
    rules = context.rules
    yield from (tank for tank in context.inputs.diagnosis.losses_m3s if tank in rules.tanks)
    for tank, level in state.levels.items():
        if level.quality == "lost" and f"level:{tank}" in state.alarms:
            yield tank
    for name, pump in rules.pumps.items():
        link = state.links[name]
        # A pump that the site file takes out is one that the plant is meant to do without.
        contact = state.contacts[pump.device]
        is_cut = contact.lost and context.time_s - min(contact.heard_s, contact.beat_s) >= _BLIP_S
        is_out = link.trouble or name in context.barred_pumps or is_cut
        if pump.in_service and (is_out or link.gives):
            yield from pump.fills
    for sensor, watch in state.pressures.items():
        for name in rules.sensors[sensor].rises_m if watch.pumps else ():
            yield from rules.pumps[name].fills
