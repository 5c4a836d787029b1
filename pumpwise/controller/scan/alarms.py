"""Raise and clear alarms, and find those of the devices and their equipment."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from pumpwise.config.overrides import Mode
from pumpwise.controller.scan.handshake import has_rival
from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.state import Alarm, Authority, LinkState, ScanState

_CLEAR_S = 3
_CLEAR_READING_S = 60  # readings flicker, and must not raise the same alarm over and over
_FLICKERING = ("level", "tank", "pressure", "high_pressure", "suction", "cap", "meter", "steady")
_DROPOUT_SHOWN_S = 1800
_RESET = "then turn its switch to local and back, or add an override with `reset = true`."
TROUBLES = {
    "tripped": Alarm("", "high", "tripped", "Find the fault and reset the drive."),
    "ignoring": Alarm("", "high", "not doing as told", "Check the drive and the PLC's interlocks."),
    "local": Alarm("", "low", "switched to local", "Turn the switch to remote when done."),
    "stopped": Alarm(
        "", "high", "stopped at the drive", f"Find out who stopped it and why; {_RESET}"
    ),
    "no_flow": Alarm(
        "", "high", "delivering no water", f"Check its prime and its valves; {_RESET}"
    ),
}


def update_alarms(
    context: ScanContext, last: Mapping[str, Alarm], found: Sequence[Alarm]
) -> dict[str, Alarm]:
    """Return the standing alarms: those found now, and those whose cause has only just gone."""
    time_s = context.time_s
    alarms = {
        key: alarm
        for key, alarm in last.items()
        if time_s - alarm.seen_s < (_CLEAR_READING_S if key.startswith(_FLICKERING) else _CLEAR_S)
    }
    for alarm in found:
        standing = last.get(alarm.key)
        # An alarm from a journal of the first release names no assets.
        spread = standing and standing.assets and not set(alarm.assets) <= set(standing.assets)
        raised_s = standing.raised_s if standing and not spread else time_s
        alarms[alarm.key] = replace(alarm, raised_s=raised_s, seen_s=time_s)
    return alarms


def device_alarms(context: ScanContext, state: ScanState, mode: Mode) -> Iterator[Alarm]:
    """Find what is wrong with the devices, their pumps and valves, and the handshakes."""
    rules, time_s = context.rules, context.time_s
    if any(has_rival(context, c) and c.contested for c in state.contacts.values()):
        cause = "Another daemon is writing to this plant, so this one writes nothing."
        yield Alarm("rival", "high", cause, "Stop one of the two.")
    for name, contact in state.contacts.items():
        if contact.lost:
            advice = (
                "Check its power, its program and the network. Its own settings rule meanwhile."
            )
            yield Alarm(f"lost:{name}", "high", f"{name} {contact.lost}.", advice)
        elif contact.answers:
            yield from _link_alarms(context, state, name)
    for name, authority in state.authority.items():
        yield from _authority_alarms(context, name, authority)
        if name in state.taken_back and authority.phase != "local":
            cause = f"{name} is run on an estimated level, since {state.taken_back[name]}."
            advice = "Dip the tank. Its PLC may be reading the failed transmitter too."
            yield Alarm(f"taken_back:{name}", "high", cause, advice)
    for name in rules.pumps:
        yield from _pump_alarms(context, state, name, mode)
    patience_s = context.patience_s(rules.control.solve_s)
    if any(
        a.reason == "no_plan" and time_s - a.since_s > patience_s for a in state.authority.values()
    ):
        cause = "There is no plan that fits the plant, so the PLCs are on level control."
        yield Alarm("no_plan", "high", cause, "Read the log for why planning fails.")


def _authority_alarms(context: ScanContext, name: str, authority: Authority) -> Iterator[Alarm]:
    rules, waited_s = context.rules, context.time_s - authority.since_s
    unanswered = authority.phase == "asking" and waited_s >= context.patience_s(
        rules.control.follow_s
    )
    # Where a selector is all that the PLC has, "not remote" is the operator's own choice.
    by_selector = unanswered and not context.has("device", name, "permit")
    if authority.reason == "no_permit" or by_selector:
        cause = f"{name} does not permit remote control."
        yield Alarm(f"permit:{name}", "low", cause, "Give the permit at the station when ready.")
    elif unanswered:
        cause = f"{name} has not accepted remote control."
        yield Alarm(f"refused:{name}", "high", cause, "Check the handshake in its program.")
    elif authority.reason == "read_only":
        cause = f"{name} is only read: it lacks the tags that control needs."
        advice = "Set the site file's mode to auto, and `pumpwise check` lists them."
        yield Alarm(f"read_only:{name}", "medium", cause, advice)
    elif authority.reason == "pressure_loop":
        pumps = [n for n in rules.links_on[name] if n in rules.pressure_loops]
        cause = f"{name} is left to its own control: no tank stands behind {', '.join(pumps)}."
        advice = "Give each a pressure_setpoint_m for the PLC's loop, or take it out of [pumps]."
        stranded = len(pumps) < len(rules.links_on[name])
        yield Alarm(f"pressure_loop:{name}", "medium" if stranded else "low", cause, advice)


def _link_alarms(context: ScanContext, state: ScanState, device: str) -> Iterator[Alarm]:
    links = {name: state.links[name] for name in context.rules.links_on[device]}
    for trouble in ("tripped", "ignoring", "local"):
        if names := tuple(name for name, link in links.items() if link.trouble == trouble):
            alarm = TROUBLES[trouble]
            cause = f"{', '.join(names)}: {alarm.cause}, and left out of the plan."
            yield replace(alarm, key=f"{trouble}:{device}", cause=cause, assets=names)
    patience_s = context.patience_s(context.rules.control.stale_s)
    if names := tuple(n for n, link in links.items() if context.time_s - link.seen_s > patience_s):
        cause = f"The status of {', '.join(names)} cannot be read."
        advice = f"Run `pumpwise check --live`. {device} is handed back if this lasts."
        yield Alarm(f"feedback:{device}", "medium", cause, advice, assets=names)


def _pump_alarms(context: ScanContext, state: ScanState, name: str, mode: Mode) -> Iterator[Alarm]:
    link, time_s, rules = state.links[name], context.time_s, context.rules
    if link.latch:
        alarm = TROUBLES[link.latch]
        cause = f"{name} was {alarm.cause}, and stays off until it is reset."
        yield replace(alarm, key=f"{link.latch}:{name}", cause=cause)
    elif link.needs_top_speed(time_s):
        cause = (
            f"{name} delivered no water at a reduced speed, so for a day it runs only at its top."
        )
        advice = "Raise the low end of its speed range, or check the pump."
        yield Alarm(f"no_flow:{name}", "medium", cause, advice)
    elif name in context.inputs.diagnosis.no_flow:
        cause = f"{name} is running and delivering no water, and Pumpwise is not in control of it."
        yield Alarm(f"no_flow:{name}", "high", cause, "Stop it, and check its prime and valves.")
    if link.gives:
        cause = f"{name} runs at {link.gives[1]:.0%} when it is asked for {link.gives[0]:.0%}."
        advice = "It is left running. Check the drive's limits, and the scale of its tags."
        yield Alarm(f"slow:{name}", "medium", cause, advice)
    if _has_dropped_out(link, time_s):
        cause = f"{name} stopped by itself. It may start again after its rest."
        yield Alarm(f"dropout:{name}", "medium", cause, "Check the mains and the PLC's interlocks.")
    if name in state.owed_stops_s and time_s - state.owed_stops_s[name] >= context.patience_s(0):
        yield stop_owed_alarm(name)
    device = rules.pumps[name].device
    exposed = not rules.is_bare(device) and not context.has("pump", name, "inhibit")
    lost_control = state.authority[device].reason in ("lost", "blind", "cannot_protect")
    if mode == "auto" and exposed and lost_control and (link.latch or name in context.barred_pumps):
        cause = f"{name} must stay off, but {device} does not know that and could start it."
        yield Alarm(f"unguarded:{name}", "high", cause, "Isolate the pump, or wire `inhibit`.")


def stop_owed_alarm(pump: str) -> Alarm:
    """The alarm for a bare drive that may still be running with nobody in control of it."""
    cause = f"{pump} has been told to stop, and its drive has not confirmed that."
    return Alarm(f"stop_owed:{pump}", "high", cause, "Stop it at the drive.")


def _has_dropped_out(link: LinkState, time_s: float) -> bool:
    if not link.dropouts_s or link.latch or link.seen:
        return False
    return time_s - link.dropouts_s[-1] < _DROPOUT_SHOWN_S and link.since_s <= link.dropouts_s[-1]
