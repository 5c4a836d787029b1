"""Everything between the read and the write: a pure function, so it can be replayed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from pumpwise.config.overrides import Mode, Override
from pumpwise.config.signals import Signal
from pumpwise.config.tariff import QUARTER_S
from pumpwise.controller.scan.alarms import device_alarms, update_alarms
from pumpwise.controller.scan.commands import device_writes, owed_stops
from pumpwise.controller.scan.equipment_feedback import track_links, with_dry_pumps_latched
from pumpwise.controller.scan.guard import Ceiling, Guard
from pumpwise.controller.scan.handshake import choose_authority, track_contacts
from pumpwise.controller.scan.inputs import ActivePlan, Inputs, ScanContext
from pumpwise.controller.scan.interlocks import Interlocks
from pumpwise.controller.scan.level_validation import track_levels
from pumpwise.controller.scan.override_alarms import refusals
from pumpwise.controller.scan.pressure_protection import watch_pressures
from pumpwise.controller.scan.process_alarms import process_alarms
from pumpwise.controller.scan.rules import PumpLimits, Rules, TankLimits
from pumpwise.controller.scan.setpoint_requests import Setpoint, SetpointRequest, request_setpoints
from pumpwise.controller.scan.state import Authority, LinkState, ScanState
from pumpwise.controller.scan.steady_production import eased, held_for_relief
from pumpwise.controller.scan.switch_order import awaited_links
from pumpwise.controller.scan.takeback import taken_back, watch_blind_tanks
from pumpwise.controller.scan.tank_protection import find_dangers, limits_in_force
from pumpwise.controller.scan.weakened_tanks import weakened_tanks


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What one scan concluded, and what it wants written."""

    state: ScanState
    mode: Mode
    setpoints: Mapping[str, Setpoint]  # for the pumps and valves under the daemon's control
    writes: Mapping[str, Mapping[Signal, float]]  # by device
    resets: tuple[Override, ...] = ()  # the operators' resets that are new in this scan


def decide(rules: Rules, last: ScanState, inputs: Inputs) -> Decision:
    """Run one scan."""
    return decide_on(context_of(rules, last, inputs), last)


def context_of(rules: Rules, last: ScanState, inputs: Inputs) -> ScanContext:
    """Bundle a scan's inputs with the time since the last one."""
    dt_s = 0.0 if last.time_s is None else inputs.time_s - last.time_s
    scan_s = max(dt_s or last.scan_s, rules.control.scan_s)
    return ScanContext(rules, inputs, inputs.time_s, dt_s, scan_s)


def decide_on(context: ScanContext, last: ScanState) -> Decision:
    """Run one scan on a context that the caller goes on to use."""
    rules, inputs = context.rules, context.inputs
    mode = next((entry.mode for entry in reversed(context.overrides) if entry.mode), rules.mode)
    tanks = limits_in_force(context)
    resets = {str(entry): entry for entry in context.overrides if entry.reset}
    new_resets = tuple(entry for text, entry in resets.items() if text not in last.resets)

    contacts = track_contacts(context, last)
    state = replace(
        last,
        time_s=context.time_s,
        scan_s=context.scan_s,
        contacts=contacts,
        levels=track_levels(context, last, contacts),
        links=track_links(context, last, contacts, {e.pump for e in new_resets if e.pump}),
        resets=tuple(resets) if inputs.overrides_known else last.resets,
    )
    state = replace(
        state,
        pressures=watch_pressures(context, state),
        blind_tanks=watch_blind_tanks(context, last, state),
    )
    state = replace(state, taken_back=taken_back(context, state))
    state = replace(state, dangers=find_dangers(context, state, tanks))
    plan = inputs.active_plan if mode != "hand_back" and _is_usable(context, state) else None
    state = replace(state, authority=choose_authority(context, state, mode, plan is not None))
    state = replace(state, links=with_dry_pumps_latched(context, state))

    interlocks = Interlocks(context, state, _planned_speeds(context, plan))
    setpoints = _setpoints(context, state, tanks, plan, interlocks)
    state = replace(
        state,
        links=_commanded(context, state, setpoints),
        owed_stops_s=owed_stops(context, state, last.authority),
        over_cap_s={
            name: last.over_cap_s.get(name, context.time_s)
            for name in rules.station_limits
            if interlocks.passed_cap(name)
        },
    )
    found = [
        *inputs.notices,
        *device_alarms(context, state, mode),
        *process_alarms(context, state, tanks, interlocks),
        *refusals(context, state, setpoints),
    ]
    state = replace(state, alarms=update_alarms(context, last.alarms, found))
    state = replace(state, weakened_s=weakened_tanks(context, state))
    writes = {
        name: values
        for name in state.authority
        if (values := device_writes(context, state, name, last.authority.get(name, Authority())))
    }
    return Decision(state=state, mode=mode, setpoints=setpoints, writes=writes, resets=new_resets)


def drift(rules: Rules, state: ScanState, active_plan: ActivePlan) -> float:
    """The furthest that any measured level is from the plan, as a share of its band."""
    return max(
        (
            abs(level.level_m - active_plan.level_at(name, state.time_s or 0.0)) / span_m
            for name, level in state.levels.items()
            if level.quality == "measured" and (span_m := rules.tanks[name].span_m) > 0
        ),
        default=0.0,
    )


def _is_usable(context: ScanContext, state: ScanState) -> bool:
    """A plan that should have been renewed is followed only while the levels track it."""
    active_plan, control = context.inputs.active_plan, context.rules.control
    if active_plan is None:
        return False
    age_s, renewal_s = context.time_s - active_plan.start_s, control.replan_min * 60
    if age_s >= active_plan.plan.horizon_s - renewal_s:
        return False
    fresh = age_s <= renewal_s + context.patience_s(2 * control.solve_s)
    return fresh or drift(context.rules, state, active_plan) <= 2 * control.drift_share


def _planned_speeds(context: ScanContext, plan: ActivePlan | None) -> dict[str, float]:
    if plan is None:
        return {}
    return {name: float(plan.value_at(name, context.time_s)) for name in context.rules.pumps}


def _setpoints(
    context: ScanContext,
    state: ScanState,
    tanks: Mapping[str, TankLimits],
    plan: ActivePlan | None,
    interlocks: Interlocks,
) -> dict[str, Setpoint]:
    rules = context.rules
    ours = [
        name
        for device, authority in state.authority.items()
        if authority.phase == "remote" and state.contacts[device].answers
        for name in rules.links_on[device]
        if not state.links[name].trouble and name not in rules.pressure_loops
    ]
    requests = request_setpoints(context, state, ours, plan)
    ceilings = list(_ceilings(context, plan))
    awaited = awaited_links(context, state, requests, plan)

    def guarded(asked: Mapping[str, SetpointRequest]) -> dict[str, Setpoint]:
        return Guard(context, state, tanks, asked, interlocks, ceilings, awaited).setpoints()

    if plan is None or not rules.works:
        return guarded(requests)
    gentle = eased(context, state, requests, plan, ceilings)
    setpoints = guarded(gentle)
    if (held := held_for_relief(interlocks, gentle, setpoints)) is None:
        return setpoints
    waited = guarded(held)
    # Waiting changes what the guard sees, and must not double a flow by letting the relief start.
    return waited if held_for_relief(interlocks, gentle, waited) == held else setpoints


def _ceilings(context: ScanContext, plan: ActivePlan | None) -> Iterator[Ceiling]:
    rules = context.rules
    for name, cap_kw in rules.station_caps_kw.items():
        yield Ceiling(rules.stations[name], cap_kw, f"pass the power cap of {name}")
    for name, limits in rules.station_limits.items():
        if limits.flow_m3s and not limits.hard:
            harm = f"pass the flow cap of {name}"
            yield Ceiling(rules.stations[name], limits.flow_m3s, harm, PumpLimits.flow_m3s)
    if plan is None:
        return
    age_s = context.time_s - plan.start_s
    for peak in plan.peaks:
        # A pump that starts just before a charged window is still running in it.
        if any(a - QUARTER_S <= age_s < b for a, b in peak.spans_s):
            solar_kw = peak.solar_kw.at(age_s) if peak.solar_kw else 0.0
            yield Ceiling(peak.pumps, peak.paid_kw + solar_kw, "set a new billed peak")


def _commanded(
    context: ScanContext, state: ScanState, setpoints: Mapping[str, Setpoint]
) -> dict[str, LinkState]:
    """The links, once they have been given these setpoints."""
    links = dict(state.links)
    for name, link in state.links.items():
        remote = state.authority[context.rules.links[name].device].phase == "remote"
        if name in setpoints:
            pump = name in context.rules.pumps
            links[name] = link.moved(setpoints[name].value, context.time_s, pump=pump, told=True)
        elif link.told and (link.trouble or not remote):
            links[name] = replace(link, told=False)
    return links
