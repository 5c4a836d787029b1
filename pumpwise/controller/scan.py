"""Everything between the read and the write: a pure function, so it can be replayed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from pumpwise.config.overrides import Mode, Override
from pumpwise.config.signals import Kind, Signal
from pumpwise.config.tariff import QUARTER_S
from pumpwise.controller.alarms import device_alarms, refusals, update_alarms, water_alarms
from pumpwise.controller.dangers import find_dangers, limits_in_force
from pumpwise.controller.equipment import track_links
from pumpwise.controller.guard import Ceiling, Guard, Order
from pumpwise.controller.handshake import choose_authority, handshake_writes, track_contacts
from pumpwise.controller.inputs import Course, Inputs, View
from pumpwise.controller.levels import track_levels
from pumpwise.controller.rules import Rules, TankLimits
from pumpwise.controller.state import Authority, State, is_on
from pumpwise.controller.wishes import wish_for
from pumpwise.hydraulics.plant import Setting

_SAME_SETPOINT = 1e-3  # registers round


@dataclass(frozen=True, kw_only=True)
class Decision:
    state: State
    mode: Mode
    orders: Mapping[str, Order]  # for the pumps and valves under the daemon's control
    writes: Mapping[str, Mapping[Signal, float]]  # by device


def decide(rules: Rules, last: State, inputs: Inputs) -> Decision:
    return decide_on(view_of(rules, last, inputs), last)


def decide_on(view: View, last: State) -> Decision:
    rules, inputs = view.rules, view.inputs
    active = [entry for entry in inputs.overrides if entry.active(inputs.now)]
    mode = next((entry.mode for entry in reversed(active) if entry.mode), rules.mode)
    tanks = limits_in_force(view, active)

    contacts = track_contacts(view, last)
    state = replace(
        last,
        time_s=view.time_s,
        scan_s=view.scan_s,
        contacts=contacts,
        levels=track_levels(view, last, contacts),
        links=track_links(view, last, contacts),
    )
    state = replace(state, dangers=find_dangers(view, state, tanks))
    course = inputs.course if mode != "hand_back" and _is_usable(view, state) else None
    state = replace(state, authority=choose_authority(view, state, mode, course is not None))

    orders = _orders(view, state, tanks, course, active)
    state = _after_orders(view, state, orders)
    found = [
        *inputs.notices,
        *device_alarms(view, state),
        *water_alarms(view, state, tanks, active),
        *refusals(view, state, orders, active),
    ]
    state = replace(state, alarms=update_alarms(view, last.alarms, found))
    writes = {
        name: values
        for name in state.authority
        if (values := _writes(view, state, name, last.authority.get(name, Authority())))
    }
    return Decision(state=state, mode=mode, orders=orders, writes=writes)


def view_of(rules: Rules, last: State, inputs: Inputs) -> View:
    dt_s = 0.0 if last.time_s is None else inputs.time_s - last.time_s
    return View(rules, inputs, inputs.time_s, dt_s, max(dt_s or last.scan_s, rules.control.scan_s))


def drift(rules: Rules, state: State, course: Course) -> float:
    """The furthest that any measured level is from the plan, as a share of its band."""
    return max(
        (
            abs(level.level_m - course.level_at(name, state.time_s or 0.0)) / span_m
            for name, level in state.levels.items()
            if level.quality == "measured" and (span_m := rules.tanks[name].span_m) > 0
        ),
        default=0.0,
    )


def _is_usable(view: View, state: State) -> bool:
    """A plan that should have been renewed is followed only while the levels track it."""
    course, control = view.inputs.course, view.rules.control
    if course is None:
        return False
    age_s, renewal_s = view.time_s - course.start_s, control.replan_min * 60
    if age_s >= course.plan.horizon_s - renewal_s:
        return False
    fresh = age_s <= renewal_s + view.patience_s(2 * control.solve_s)
    return fresh or drift(view.rules, state, course) <= 2 * control.drift_share


def _orders(
    view: View,
    state: State,
    tanks: Mapping[str, TankLimits],
    course: Course | None,
    active: Sequence[Override],
) -> dict[str, Order]:
    ours = [
        name
        for device, authority in state.authority.items()
        if authority.phase == "remote" and state.contacts[device].answers
        for name in view.rules.links_on[device]
        if not state.links[name].trouble
    ]
    wishes = wish_for(view, state, ours, course, active)
    planned = {name for name in view.rules.pumps if course and course.value_at(name, view.time_s)}
    return Guard(view, state, tanks, wishes, planned, list(_ceilings(view, course))).orders()


def _ceilings(view: View, course: Course | None) -> Iterator[Ceiling]:
    for name, cap_kw in view.rules.station_caps_kw.items():
        yield Ceiling(view.rules.stations[name], cap_kw, f"pass the power cap of {name}")
    if course is None:
        return
    age_s = view.time_s - course.start_s
    for peak in course.peaks:
        # A pump that starts just before a charged window is still running in it.
        if any(a - QUARTER_S <= age_s < b for a, b in peak.spans_s):
            yield Ceiling(peak.pumps, peak.paid_kw, "set a new billed peak")


def _after_orders(view: View, state: State, orders: Mapping[str, Order]) -> State:
    links = dict(state.links)
    for name, link in state.links.items():
        remote = state.authority[view.rules.links[name].device].phase == "remote"
        if name in orders:
            pump = name in view.rules.pumps
            links[name] = link.moved(orders[name].value, view.time_s, pump=pump, told=True)
        elif link.told and (link.trouble or not remote):
            links[name] = replace(link, told=False)
    return replace(state, links=links)


def _writes(view: View, state: State, device: str, last: Authority) -> dict[Signal, float]:
    rules, now = view.rules, state.authority[device]
    bare, answers = rules.is_bare(device), state.contacts[device].answers
    if now.phase != "local" and not answers:
        return {}
    values: dict[Signal, float] = {}
    # Nothing else would ever stop a bare drive.
    leaving = now.reason == "shadow" and last.phase != "local"
    abandon = now.reason == "blind" or (leaving and rules.control.drives_on_exit == "stop")
    for name in rules.links_on[device]:
        link, pump = state.links[name], name in rules.pumps
        if bare and link.trouble == "local":
            continue
        if now.phase != "local":
            # What is not ours to run is mirrored, so that it does not jump when it becomes ours.
            value = 0.0 if pump and link.trouble in ("tripped", "ignoring") else link.value
            values.update(_commands(view, name, value, always=bare))
        elif bare and pump and answers and abandon:
            values.update(_commands(view, name, 0.0, always=True))
    return values | handshake_writes(view, device, last, now)


def _commands(
    view: View, name: str, value: Setting, always: bool
) -> Iterator[tuple[Signal, float]]:
    """A PLC gets only what it does not hold. A drive's bus watchdog needs a write every scan."""
    kind: Kind = "pump" if name in view.rules.pumps else "valve"
    flag, setpoint = ("run", "speed_setpoint") if kind == "pump" else ("open", "setting_setpoint")
    on = is_on(value) if kind == "pump" else value != "closed"
    wanted = {setpoint: value} if on and not isinstance(value, str) else {}
    for tag, number in (wanted | {flag: float(on)}).items():
        held = view.number(kind, name, tag)
        if view.has(kind, name, tag) and (
            always or held is None or abs(held - number) > _SAME_SETPOINT
        ):
            yield Signal(kind, name, tag), number
