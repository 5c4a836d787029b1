"""What each pump and valve is asked to do, before the guard: the plan, or level control where
there is none, and then the operators' overrides."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Literal
from zoneinfo import ZoneInfo

from pumpwise.config.assets import LevelControl
from pumpwise.config.overrides import Override
from pumpwise.controller.scan.inputs import ActivePlan, ScanContext
from pumpwise.controller.scan.rules import PumpLimits, ValveLimits
from pumpwise.controller.scan.state import ScanState, is_on
from pumpwise.hydraulics.plant import Setting

CAP_SLACK = 1.02  # a plan that was made under a power cap sits right on it


@dataclass(frozen=True, slots=True)
class SetpointRequest:
    """What a link is asked to do, and by whom."""

    value: Setting
    source: Literal["plan", "level control", "override"]
    cap: float = inf  # on a pump's speed, from an override or a banned hour


@dataclass(frozen=True, slots=True)
class Setpoint:
    """What a link is told to do."""

    value: Setting
    why: str = ""  # it differs from the request
    waiting: bool = False  # only for its turn to switch, which is no departure from the plan
    asked_too: bool = False  # a protective stop that the request agrees with; likewise

    @property
    def departs(self) -> bool:
        """Whether the guard has overruled the request."""
        return bool(self.why) and not (self.waiting or self.asked_too)


def request_setpoints(
    context: ScanContext,
    state: ScanState,
    names: Iterable[str],
    active_plan: ActivePlan | None,
) -> dict[str, SetpointRequest]:
    """Return the request for each of these links."""
    requests, active = {}, context.overrides
    for name in names:
        limits = context.rules.links[name]
        if active_plan is None or limits.device in (*active_plan.left_out, *state.taken_back):
            request = SetpointRequest(_level_control(state, name, limits), "level control")
        else:
            request = SetpointRequest(active_plan.value_at(name, context.time_s), "plan")
        if isinstance(limits, PumpLimits):
            cap = 0.0 if _is_banned(context, limits) else inf
            request = replace(request, cap=cap)
        requests[name] = request
    for entry in active:
        if entry.station and entry.max_power_kw is not None:
            pumps = context.rules.stations[entry.station]
            others_kw = running_kw(context, state, (name for name in pumps if name not in requests))
            _shed(context, requests, active_plan, pumps, entry.max_power_kw - others_kw)
    for entry in active:
        if (name := entry.pump or entry.valve or "") in requests:
            requests[name] = _overridden(requests[name], entry)
    for entry in active:  # a speed cap holds whatever the order of the entries
        if entry.pump in requests and entry.max_speed is not None:
            request = requests[entry.pump]
            requests[entry.pump] = replace(request, cap=min(request.cap, entry.max_speed))
    return requests


def _overridden(request: SetpointRequest, entry: Override) -> SetpointRequest:
    value = entry.setting if entry.speed is None else entry.speed
    return request if value is None else SetpointRequest(value, "override")


def _is_banned(context: ScanContext, pump: PumpLimits) -> bool:
    if not pump.banned_s:
        return False
    local = context.inputs.now.astimezone(ZoneInfo(context.rules.timezone))
    clock_s = local.hour * 3600 + local.minute * 60 + local.second
    return any(a <= clock_s < b if a < b else not b <= clock_s < a for a, b in pump.banned_s)


def _level_control(state: ScanState, name: str, limits: PumpLimits | ValveLimits) -> Setting:
    present, local = state.links[name].value, limits.local
    if local is None:
        return present
    level_m = state.levels[local.tank].level_m
    if local.on_below_m <= level_m <= local.off_above_m:
        return present
    return local_value(limits, local, filling=level_m < local.on_below_m)


def local_value(limits: PumpLimits | ValveLimits, local: LevelControl, *, filling: bool) -> Setting:
    """What level control does with a link while its tank is, or is not, being filled."""
    if isinstance(limits, PumpLimits):
        return (local.speed or limits.speed[1]) if filling != local.invert else 0.0
    return limits.in_range("open" if filling != local.invert else "closed")


def running_kw(context: ScanContext, state: ScanState, pumps: Iterable[str]) -> float:
    """The modelled power of these pumps as they now run."""
    return sum(context.rules.pumps[name].power_kw(float(state.links[name].value)) for name in pumps)


def _shed(
    context: ScanContext,
    requests: dict[str, SetpointRequest],
    active_plan: ActivePlan | None,
    pumps: Iterable[str],
    cap_kw: float,
) -> None:
    """Meet a power cap at once, without waiting for a plan that knows of it."""
    load_kw: Mapping[str, float] = {
        name: _power_kw(context, active_plan, name, requests[name])
        for name in pumps
        if name in requests
    }
    total_kw = 0.0
    for name in sorted(load_kw, key=lambda name: (not load_kw[name], -load_kw[name])):
        idle_kw = context.rules.pumps[
            name
        ].top_kw  # so that the guard starts it only as a last resort
        if total_kw + (load_kw[name] or idle_kw) > cap_kw * CAP_SLACK:
            requests[name] = replace(requests[name], cap=0.0)
        else:
            total_kw += load_kw[name]


def _power_kw(
    context: ScanContext, active_plan: ActivePlan | None, name: str, request: SetpointRequest
) -> float:
    if not is_on(request.value):
        return 0.0
    if active_plan is None or request.source != "plan":
        return context.rules.pumps[name].power_kw(float(request.value))
    return active_plan.plan.trace.power_kw[name][active_plan.sample_at(context.time_s)] or 1e-6
