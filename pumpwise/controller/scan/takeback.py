"""When to take back a station that was handed back for want of a level.

Its PLC may read the same failed transmitter, and knows nothing of pressures. So it is watched, and
taken back only for as long as it is failing a tank or a pressure. The estimate may be what is
wrong, so a PLC that has shown that it can see the level is left to it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf

from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.pressure_protection import (
    SUSTAINED_S,
    holding_pumps,
    is_confirmed,
    lasted,
    supply_pressure_m,
)
from pumpwise.controller.scan.rules import Rules
from pumpwise.controller.scan.state import BlindTank, ScanState

_SLACK = 0.02  # of a tank's height: a sound PLC has switched by this far past its level
_DOUBTS = 2  # times the estimate's doubt, within which a stop may be the PLC's own
_LEAST_HOLD_S = 900


def watch_blind_tanks(
    context: ScanContext, last: ScanState, state: ScanState
) -> dict[str, BlindTank]:
    """Return the watch on each tank whose level is lost, but can be estimated.

    `state` holds this scan's levels, links and pressures, and the last one's authority."""
    watches = {}
    for tank, level in state.levels.items():
        finding = context.inputs.diagnosis.levels.get(tank)
        if level.quality != "lost" or level.good_s == -inf or tank in context.drained_tanks:
            continue
        if finding is None or finding.doubt_m is None:
            continue
        watch = last.blind_tanks.get(tank, BlindTank())
        if _plc_sees(context, last, state, tank, finding.doubt_m):
            watch = replace(watch, sighted_m=level.level_m)
        if watch.need and _is_met(context, state, tank, watch):
            watch = replace(watch, need="")
        elif not watch.need:
            watch = _with_need(context, state, tank, watch)
        # A stop on an estimate that may be far too high could empty the tank, and a spill cannot.
        could_be_low = level.level_m - finding.doubt_m <= context.rules.tanks[tank].low_m
        watches[tank] = replace(watch, need="") if watch.need == "stop" and could_be_low else watch
    return watches


def taken_back(context: ScanContext, state: ScanState) -> Mapping[str, str]:
    """The devices that are needed although they are blind, each with the reason."""
    rules, needed = context.rules, {}
    for tank, watch in state.blind_tanks.items():
        for pump in rules.tanks[tank].fillers if watch.need else ():
            side = "low" if watch.need == "fill" else "high"
            needed[rules.pumps[pump].device] = f"{tank} is estimated to be too {side}"
    holding = holding_pumps(context, state)
    for sensor, pressure in state.pressures.items():
        # A scan early, since the handshake takes one.
        is_low = lasted(context, pressure.low_s, SUSTAINED_S - context.scan_s)
        is_low &= supply_pressure_m(context, sensor) is not None
        if (is_low or pressure.pumps) and is_confirmed(pressure):
            holding = {**holding, **dict.fromkeys(rules.sensors[sensor].rises_m, sensor)}
    for pump, sensor in holding.items():
        needed[rules.pumps[pump].device] = f"the pressure at {sensor} needs its pumps"
    return {
        device: why
        for device, why in needed.items()
        if (lost := _lost_tanks(context, state, device)) and lost.issubset(state.blind_tanks)
    }


def _lost_tanks(context: ScanContext, state: ScanState, device: str) -> set[str]:
    rules = context.rules
    tanks = set[str]().union(*map(rules.tanks_of, rules.links_on[device])) - context.drained_tanks
    return {tank for tank in tanks if state.levels[tank].quality == "lost"}


def _switch_levels_m(rules: Rules, pump: str, tank: str) -> tuple[float, float]:
    """Where level control starts and stops a pump: as the site file says, or at the band's ends."""
    local, limits = rules.pumps[pump].local, rules.tanks[tank]
    if local and local.tank == tank and not local.invert:
        return local.on_below_m, local.off_above_m
    return limits.low_m, limits.high_m


def _fillers(context: ScanContext, state: ScanState, tank: str) -> Iterator[str]:
    """The pumps that level control would run for this tank, and that can be seen and commanded."""
    for name in context.rules.tanks[tank].fillers:
        link, local = state.links[name], context.rules.pumps[name].local
        is_free = not link.trouble and name not in context.barred_pumps
        if is_free and link.seen_s == context.time_s and (local is None or local.tank == tank):
            yield name


def _has_had_time(context: ScanContext, state: ScanState, name: str) -> bool:
    """Whether a pump has been left to level control for long enough to have been switched."""
    pump, link = context.rules.pumps[name], state.links[name]
    authority = state.authority.get(pump.device)
    patience_s = context.patience_s(pump.follow_s or context.rules.control.follow_s)
    least_s = pump.min_run_s if link.value else max(pump.min_rest_s, pump.least_rest_s)
    return (
        authority is not None
        and authority.reason == "blind"
        and lasted(context, authority.since_s, patience_s)
        and lasted(context, link.since_s, least_s + patience_s)
    )


def _has_room(context: ScanContext, state: ScanState, pump: str) -> bool:
    """Whether `max_running` leaves room for a pump, not counting those that deliver nothing."""
    rules, dry = context.rules, context.inputs.diagnosis.no_flow
    running = {name for name in rules.pumps if state.links[name].value and name not in dry}
    return all(
        len(running.intersection(rules.stations[name])) < (limits.max_running or inf)
        for name, limits in rules.station_limits.items()
        if pump in rules.stations[name]
    )


def _plc_sees(
    context: ScanContext, last: ScanState, state: ScanState, tank: str, doubt_m: float
) -> bool:
    """Whether a PLC has just done what the failed reading would not have made it do."""
    rules, reading_m = context.rules, context.number("tank", tank, "level_m")
    slack_m = _SLACK * rules.tanks[tank].height_m
    for name in _fillers(context, state, tank):
        device, link, before = rules.pumps[name].device, state.links[name], last.links.get(name)
        authority = state.authority.get(device)
        if rules.is_bare(device) or not authority or authority.phase != "local" or not before:
            continue
        on_m, off_m = _switch_levels_m(rules, name, tank)
        under_m = -inf if reading_m is None else on_m - reading_m
        over_m = -inf if reading_m is None else reading_m - off_m
        # How far the reading is past the level that calls for what the pump does, or the opposite.
        for_m, against_m = (under_m, over_m) if link.value else (over_m, under_m)
        switched = bool(link.value) != bool(before.value) and not before.trouble
        # A dip or a failure stops a pump too, at any level.
        could_be_full = state.levels[tank].level_m + _DOUBTS * doubt_m + slack_m >= off_m
        if switched and for_m < -slack_m and (link.value or could_be_full):
            return True
        could_switch = link.value or _has_room(context, state, name)
        if against_m > slack_m and could_switch and _has_had_time(context, state, name):
            return True
    return False


def _with_need(context: ScanContext, state: ScanState, tank: str, watch: BlindTank) -> BlindTank:
    """The watch, with a need if the estimate has passed a level at which a pump is switched."""
    rules, level_m = context.rules, state.levels[tank].level_m
    limits, fillers = rules.tanks[tank], list(_fillers(context, state, tank))
    slack_m = _SLACK * limits.height_m
    levels_m = {name: _switch_levels_m(rules, name, tank) for name in fillers}
    # A PLC that sees the level shows that again before the tank has gone through a whole cycle.
    cycle_m = max((off_m - on_m for on_m, off_m in levels_m.values()), default=0.0)
    if watch.sighted_m is not None and abs(level_m - watch.sighted_m) <= cycle_m + slack_m:
        return watch
    for name, (on_m, off_m) in levels_m.items():
        if not _has_had_time(context, state, name):
            continue
        watching = replace(watch, pump=name, since_s=context.time_s)
        if state.links[name].value:
            if level_m >= min(off_m + slack_m, limits.high_m) and not limits.may_fill:
                return replace(watching, need="stop")
        elif level_m <= on_m - slack_m and _has_room(context, state, name):
            return replace(watching, need="fill")
    return watch


def _is_met(context: ScanContext, state: ScanState, tank: str, watch: BlindTank) -> bool:
    """Whether the PLC can have the tank again. Between its two levels it leaves a pump as it is."""
    if watch.pump not in context.rules.pumps:
        return True
    on_m, off_m = _switch_levels_m(context.rules, watch.pump, tank)
    level_m, reading_m = state.levels[tank].level_m, context.number("tank", tank, "level_m")
    links = [state.links[name] for name in _fillers(context, state, tank)]
    if watch.need == "stop":
        is_done, is_halfway = not any(link.value for link in links), level_m <= (on_m + off_m) / 2
        would_undo = reading_m is not None and reading_m < on_m
    else:
        ours = (name for name in _fillers(context, state, tank) if state.links[name].value)
        is_done = any(not context.rules.is_bare(context.rules.pumps[n].device) for n in ours)
        is_halfway = level_m >= (on_m + off_m) / 2
        would_undo = reading_m is not None and reading_m > off_m
    held = lasted(context, watch.since_s, _LEAST_HOLD_S)
    return is_halfway or (held and is_done and not would_undo)
