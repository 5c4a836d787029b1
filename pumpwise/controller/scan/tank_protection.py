"""Which tanks are about to leave their band."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.rules import TankLimits
from pumpwise.controller.scan.state import Danger, ScanState, is_on

_LEAST_STEP_M = 0.02  # a smaller fall may be the sensor's noise
_SOON_S = 600


def limits_in_force(context: ScanContext) -> Mapping[str, TankLimits]:
    """Return each tank's limits under the overrides.

    An operator's band counts at once, but a raised floor is for the planner to reach."""
    tanks = dict(context.rules.tanks)
    for entry in context.overrides:
        if entry.tank and entry.band_m:
            tank = context.rules.tanks[entry.tank]
            low_m = max(min(tank.low_m, entry.band_m[0]), tank.floor_m)
            high_m = max(min(entry.band_m[1], tank.top_m), low_m)
            tanks[entry.tank] = replace(tank, low_m=low_m, high_m=high_m)
    return tanks


def runs_on_estimate(context: ScanContext, state: ScanState, tank: str) -> bool:
    """Whether bare drives go on filling a tank whose level is lost. If no PLC has a pump to fill it
    with, stopping them would surely empty it, while an old estimate at worst spills some water."""
    rules = context.rules
    devices = {name: rules.pumps[name].device for name in rules.tanks[tank].fillers}
    relief = (
        name
        for name, device in devices.items()
        if not (rules.is_bare(device) or state.contacts[device].lost or state.links[name].trouble)
        and name not in context.barred_pumps
    )
    has_drive = any(map(rules.is_bare, devices.values()))
    return has_drive and not any(relief) and state.levels[tank].good_s > -inf


def find_dangers(
    context: ScanContext, state: ScanState, tanks: Mapping[str, TankLimits]
) -> dict[str, Danger]:
    """Return the tanks that need protecting.

    A danger begins where the level could be in the guard's zone by the next scan, and ends a
    zone's width further in, or more. A float counts as the end of the band."""
    dangers = {}
    for name, tank in tanks.items():
        level, last = state.levels[name], state.dangers.get(name)
        if name in context.drained_tanks:
            continue
        unseen = level.quality == "lost" and not runs_on_estimate(context, state, name)
        is_guarded = state.taken_back and name in state.blind_tanks
        if (unseen and not is_guarded) or level.quality == "modelled":
            continue
        zone_m = context.rules.control.guard_share * tank.span_m
        release_m = max(zone_m, _LEAST_STEP_M)
        fall_m, rise_m = tank.ahead_m(context.scan_s)
        above_m, below_m = level.level_m - fall_m - tank.low_m, tank.high_m - level.level_m - rise_m
        if (finding := context.inputs.diagnosis.levels.get(name)) and tank.spills:
            below_m = min(below_m, tank.top_m - level.level_m - finding.hidden_m - rise_m)
        if context.number("tank", name, "high_float"):
            below_m = min(below_m, 0.0)
        was_high = last is not None and last.kind == "high"
        is_high = below_m <= zone_m + (max(release_m, tank.release_m) if was_high else 0)
        if context.number("tank", name, "low_float") and not is_high:  # it may be stuck
            above_m = min(above_m, 0.0)
        low = None if was_high else last
        if above_m <= zone_m + (release_m if low else 0):
            running = sum(is_on(state.links[pump].value) for pump in tank.fillers)
            low = low or Danger("low", level.level_m, max(running, 1))
            if level.level_m < low.mark_m - max(zone_m / 3, _LEAST_STEP_M):
                low = Danger(low.kind, level.level_m, min(low.pumps, running) + 1)
            if above_m <= zone_m / 3:  # none of its pumps is stopped now
                low = Danger("critical", low.mark_m, max(low.pumps, running))
            if last and last.kind == "critical":
                low = replace(low, critical_s=last.critical_s + context.dt_s)
            dangers[name] = low
        elif is_high:
            spared = last.spared if last and was_high else _all_but_one(context, state, name)
            if below_m <= zone_m / 3 or level.quality != "measured":
                spared = ()
            spared = tuple(p for p in tank.fillers if p in spared and state.links[p].value)
            dangers[name] = Danger("high", receding=below_m > zone_m + release_m, spared=spared)
    return dangers


def _all_but_one(context: ScanContext, state: ScanState, tank: str) -> tuple[str, ...]:
    """The pumps that may run on, since stopping one of two in parallel may be enough.

    A pump that is stopped may have no start left for the rest of the day. So the one that goes is
    past its shortest run, is about to stop anyway, or has made the fewest starts."""
    pumps, plan, time_s = context.rules.pumps, context.inputs.active_plan, context.time_s
    if any(valve.local and valve.local.tank == tank for valve in context.rules.valves.values()):
        return ()  # the guard moves that valve at once, and no pump may run against it
    running = [name for name in context.rules.tanks[tank].fillers if state.links[name].value]
    paired = [
        name
        for name in running
        if not state.links[name].trouble and any(mate in running for mate in pumps[name].parallel)
    ]

    def reluctance(name: str) -> tuple[bool, bool, int]:
        link = state.links[name]
        is_planned = plan is None or is_on(plan.value_at(name, time_s + _SOON_S))
        return time_s - link.since_s < pumps[name].min_run_s, is_planned, len(link.recent_s(time_s))

    first = min(paired, key=reluctance, default=None)
    return tuple(name for name in running if name != first) if first else ()
