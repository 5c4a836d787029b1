"""What each pump and valve is asked to do, before the guard: the plan, or level control where
there is none, and then the operators' overrides."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Literal
from zoneinfo import ZoneInfo

from pumpwise.config.assets import LevelControl
from pumpwise.config.overrides import Override
from pumpwise.controller.inputs import Course, View
from pumpwise.controller.rules import PumpLimits, ValveLimits
from pumpwise.controller.state import State, is_on
from pumpwise.hydraulics.plant import Setting

CAP_SLACK = 1.02  # a plan that was made under a power cap sits right on it


@dataclass(frozen=True, slots=True)
class Wish:
    value: Setting
    source: Literal["plan", "level control", "override"]
    cap: float = inf  # on a pump's speed, from an override or a banned hour
    barred: bool = False  # out of service


def wish_for(
    view: View,
    state: State,
    names: Iterable[str],
    course: Course | None,
    active: Sequence[Override],
) -> dict[str, Wish]:
    wishes = {}
    for name in names:
        limits = view.rules.links[name]
        if course is None or limits.device in course.left_out:
            wish = Wish(_level_control(state, name, limits), "level control")
        else:
            wish = Wish(course.value_at(name, view.time_s), "plan")
        if isinstance(limits, PumpLimits):
            cap = 0.0 if _is_banned(view, limits) else inf
            wish = Wish(wish.value, wish.source, cap, not limits.in_service)
        wishes[name] = wish
    for entry in active:
        if entry.station and entry.max_power_kw is not None:
            pumps = view.rules.stations[entry.station]
            others_kw = running_kw(view, state, (name for name in pumps if name not in wishes))
            _shed(view, wishes, course, pumps, entry.max_power_kw - others_kw)
    for entry in active:
        if (name := entry.pump or entry.valve or "") in wishes:
            wishes[name] = _overridden(wishes[name], entry)
    for entry in active:  # a speed cap holds whatever the order of the entries
        if entry.pump in wishes and entry.max_speed is not None:
            wish = wishes[entry.pump]
            wishes[entry.pump] = replace(wish, cap=min(wish.cap, entry.max_speed))
    return wishes


def _overridden(wish: Wish, entry: Override) -> Wish:
    value = entry.setting if entry.speed is None else entry.speed
    if value is not None:
        wish = Wish(value, "override", inf, wish.barred)
    return replace(wish, barred=True) if entry.out_of_service else wish


def _is_banned(view: View, pump: PumpLimits) -> bool:
    if not pump.banned_s:
        return False
    local = view.inputs.now.astimezone(ZoneInfo(view.rules.timezone))
    clock_s = local.hour * 3600 + local.minute * 60 + local.second
    return any(a <= clock_s < b if a < b else not b <= clock_s < a for a, b in pump.banned_s)


def _level_control(state: State, name: str, limits: PumpLimits | ValveLimits) -> Setting:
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


def running_kw(view: View, state: State, pumps: Iterable[str]) -> float:
    return sum(view.rules.pumps[name].power_kw(float(state.links[name].value)) for name in pumps)


def _shed(
    view: View, wishes: dict[str, Wish], course: Course | None, pumps: Iterable[str], cap_kw: float
) -> None:
    """Meet a power cap at once, without waiting for a plan that knows of it."""
    load_kw: Mapping[str, float] = {
        name: _power_kw(view, course, name, wishes[name]) for name in pumps if name in wishes
    }
    total_kw = 0.0
    for name in sorted(load_kw, key=lambda name: (not load_kw[name], -load_kw[name])):
        idle_kw = view.rules.pumps[name].top_kw  # so that the guard starts it only as a last resort
        if total_kw + (load_kw[name] or idle_kw) > cap_kw * CAP_SLACK:
            wishes[name] = replace(wishes[name], cap=0.0)
        else:
            total_kw += load_kw[name]


def _power_kw(view: View, course: Course | None, name: str, wish: Wish) -> float:
    if not is_on(wish.value):
        return 0.0
    if course is None or wish.source != "plan":
        return view.rules.pumps[name].power_kw(float(wish.value))
    trace = course.plan.trace
    at = max(bisect_right(trace.times_s, view.time_s - course.start_s) - 1, 0)
    return trace.power_kw[name][at] or 1e-6
