"""Who is in control of each device, and the writes that ask for it, keep it and give it back."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from pumpwise.config.overrides import Mode
from pumpwise.config.signals import Signal
from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.pressure_protection import starved_pumps
from pumpwise.controller.scan.rules import Rules
from pumpwise.controller.scan.state import Authority, Contact, Reason, ScanState, is_on
from pumpwise.controller.scan.tank_protection import runs_on_estimate

COUNTER_TOP = 32767  # heartbeats and owners fit a signed 16-bit register, and are never 0
_QUIET_S = 3  # a rival that has not written for this long is gone


def track_contacts(context: ScanContext, state: ScanState) -> dict[str, Contact]:
    """Return what is known of the line to each device after this scan's read."""
    return {name: _contact(context, name, state) for name in context.rules.devices}


def _contact(context: ScanContext, name: str, state: ScanState) -> Contact:
    time_s, readings = context.time_s, context.inputs.readings
    last = state.contacts.get(name) or Contact(heard_s=time_s, beat_s=time_s)
    signals = context.rules.devices[name]
    patience_s = context.patience_s(context.rules.control.stale_s)
    if not any(context.believed(readings.get(signal)) for signal in signals):
        if not signals or (not last.lost and time_s - last.heard_s < patience_s):
            return replace(last, answers=False)
        detail = first.detail if (first := readings.get(signals[0])) else ""
        lost = f"does not answer ({detail})" if detail else "does not answer"
        return replace(last, answers=False, lost=last.lost or lost)
    beat = context.number("device", name, "plc_heartbeat")
    still = context.has("device", name, "plc_heartbeat") and beat in (None, last.beat)
    beat_s = last.beat_s if still else time_s
    echo = context.number("device", name, "heartbeat")
    rival_s, contested = last.rival_s, last.contested
    if _is_foreign(context, name, echo, state.authority.get(name, Authority())):
        if last.echo is not None and echo != last.echo:
            rival_s, contested = time_s, True
        elif last.echo is None and context.number("device", name, "owner") != state.former_owner:
            rival_s, contested = time_s, False
    return Contact(
        answers=True,
        lost="answers, but its heartbeat has stopped" if time_s - beat_s >= patience_s else "",
        heard_s=time_s,
        beat=last.beat if beat is None else beat,
        beat_s=beat_s,
        echo=last.echo if echo is None else echo,
        rival_s=rival_s,
        contested=contested,
    )


def _is_foreign(context: ScanContext, name: str, echo: float | None, authority: Authority) -> bool:
    """True if what the device holds was written by another daemon, alive or not."""
    owner = context.number("device", name, "owner")
    if owner is not None:
        return owner not in (0, context.inputs.owner)
    if name in context.rules.toggled:
        return False  # one bit cannot tell whose it is
    if not echo or context.number("device", name, "request") == 0:
        return False
    return not authority.counter or (authority.counter - echo) % COUNTER_TOP > 1


def has_rival(context: ScanContext, contact: Contact) -> bool:
    """Whether another daemon may still be writing to this device."""
    # Daemons that collide wait for different times, so that one of them comes back first.
    share = 1 + context.inputs.owner % 97 / 32 if contact.contested else 1
    return context.time_s - contact.rival_s < share * context.patience_s(_QUIET_S)


def resumes(context: ScanContext, state: ScanState, name: str) -> bool:
    """True in the first scan after a restart so quick that the PLC has not noticed it."""
    return (
        name not in state.authority
        and bool(state.former_owner and context.number("device", name, "remote"))
        and context.number("device", name, "owner") == state.former_owner
    )


def choose_authority(
    context: ScanContext, state: ScanState, mode: Mode, usable: bool
) -> Mapping[str, Authority]:
    """Decide who controls each device.

    `state` holds this scan's contacts, levels and links, and the last one's authority."""
    rival = any(has_rival(context, contact) for contact in state.contacts.values())
    chosen = {}
    for name, links in context.rules.links_on.items():
        if not links:
            continue
        last = state.authority.get(name, Authority())
        reason = _objection(context, state, name, mode, rival)
        bare = context.rules.is_bare(name)
        needs_plan = not bare and name not in state.taken_back
        if not reason and needs_plan and not (usable and _may_follow(context, state, name, last)):
            reason = "no_plan"
        now = replace(last, phase="local", reason=reason)
        if not reason and not state.contacts[name].answers:
            now = last  # a moment's silence changes nothing
        elif not reason:
            follows = context.number("device", name, "remote")
            if not context.has("device", name, "remote"):
                follows = last.phase != "local"
            remote = bare or (follows and last.phase != "local") or resumes(context, state, name)
            counter = (last.counter or context.inputs.owner) % COUNTER_TOP + 1
            now = Authority("remote" if remote else "asking", "", last.since_s, counter)
        changed = (now.phase, now.reason) != (last.phase, last.reason) or last.since_s == -inf
        chosen[name] = replace(now, since_s=context.time_s) if changed else now
    return chosen


def _objection(
    context: ScanContext, state: ScanState, name: str, mode: Mode, rival: bool
) -> Reason:
    rules, links = context.rules, context.rules.links_on[name]
    bare = rules.is_bare(name)
    if mode == "shadow" or context.inputs.stopping:
        return "shadow"
    if name in rules.read_only:
        return "read_only"
    if not context.inputs.overrides_known:
        return "no_overrides"
    if any(rules.pumps[n].pressure_setpoint_m is None for n in links if n in rules.pressure_loops):
        return "pressure_loop"
    if mode == "hand_back" and not bare:
        return "hand_back"
    if state.contacts[name].lost:
        return "lost"
    if rival:
        return "rival"
    asks_permit = state.contacts[name].answers and context.has("device", name, "permit")
    if asks_permit and not context.number("device", name, "permit"):
        return "no_permit"
    if any(_is_blind(context, state, link) for link in links):
        return "blind"
    # A suction sensor that is known to be dead must not empty a tank.
    doubted = {
        pump
        for pump, sensor in starved_pumps(context, state).items()
        if str(Signal("sensor", sensor, "pressure_m")) in context.inputs.diagnosis.failed_meters
    }
    stuck = (link for link in links if state.links[link].trouble == "ignoring" or link in doubted)
    if not bare and any(_endangers(rules, state, link) for link in stuck):
        return "cannot_protect"
    return ""


def _is_blind(context: ScanContext, state: ScanState, link: str) -> bool:
    """Whether a link, or a tank that it acts on, has been out of sight for too long."""
    rules = context.rules
    if context.time_s - state.links[link].seen_s > rules.control.estimate_min * 60:
        return True
    if link in context.barred_pumps:
        return False  # it stays off whatever the level, which its PLC might not see to
    if rules.links[link].device in state.taken_back:
        return False
    drains = rules.pumps[link].drains if link in rules.pumps else ()
    has_plc = not rules.is_bare(rules.links[link].device)
    return any(
        state.levels[tank].quality == "lost"
        and (has_plc or tank in drains or not runs_on_estimate(context, state, tank))
        for tank in rules.tanks_of(link) - context.drained_tanks
    )


def _endangers(rules: Rules, state: ScanState, link: str) -> bool:
    """Whether a tank needs this link to move. The PLC's own logic may yet move it."""
    kinds = {tank: danger.kind for tank, danger in state.dangers.items()}
    if (pump := rules.pumps.get(link)) is None:
        return any(kinds.get(tank) in ("critical", "high") for tank in rules.tanks_of(link))
    filled, drained = ([kinds.get(tank) for tank in tanks] for tanks in (pump.fills, pump.drains))
    running = is_on(state.links[link].value)
    return "critical" in filled or (running and ("high" in filled or "critical" in drained))


def _may_follow(context: ScanContext, state: ScanState, name: str, last: Authority) -> bool:
    """Control is taken only on a plan that was made for the plant as it is now."""
    active_plan = context.inputs.active_plan
    if active_plan is None or (last.phase == "local" and name in active_plan.left_out):
        return False
    fell_back = last.phase == "remote" and context.number("device", name, "remote") == 0
    if resumes(context, state, name) or (last.phase != "local" and not fell_back):
        return True
    waited = name in state.authority and last.reason == "no_plan"
    if waited and active_plan.start_s >= waiting_since_s(context.rules, state, name):
        return True
    return all(
        is_on(active_plan.value_at(link, context.time_s)) == is_on(state.links[link].value)
        for link in context.rules.links_on[name]
        if link not in context.rules.pressure_loops
    )


def waiting_since_s(rules: Rules, state: ScanState, name: str) -> float:
    """Since when a device has been as it is: a plan from before then did not know of this."""
    scheduled = (link for link in rules.links_on[name] if link not in rules.pressure_loops)
    return max([state.authority[name].since_s, *(state.links[n].since_s for n in scheduled)])


def handshake_writes(
    context: ScanContext, name: str, last: Authority, now: Authority
) -> dict[Signal, float]:
    """Return the handshake tags to write, of those that the device has."""
    wanted: dict[str, float] = {}
    if now.phase != "local":
        wanted = {"request": 1, "owner": context.inputs.owner, "heartbeat": now.counter}
        if name in context.rules.toggled:
            wanted["heartbeat"] = not context.number("device", name, "heartbeat")
    elif last.phase != "local":
        taken = context.number("device", name, "owner") not in (0, context.inputs.owner)
        if not (now.reason == "rival" and taken):  # never withdraw another daemon's request
            wanted = {"request": 0, "owner": 0}
    return {
        Signal("device", name, tag): float(value)
        for tag, value in wanted.items()
        if context.has("device", name, tag)
        and (not value or context.number("device", name, tag) != value)
    }
