"""Follow what each pump and valve is really doing, and notice those that are not ours to run."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from math import inf

from pumpwise.controller.scan.handshake import resumes
from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.rules import PumpLimits, ValveLimits
from pumpwise.controller.scan.state import Contact, LinkState, ScanState, is_on
from pumpwise.hydraulics.plant import Setting

_TURNING = 0.05  # a speed above this is not noise on a stopped pump
_LOADED = 0.15  # likewise of its top flow or power
_OFF_SETTING = 0.1  # of a valve's range
_SAME = 0.02  # a valve's feedback moves this share of its range without the valve moving
_OFF_SPEED = 0.05  # of full speed
_REDUCED = 0.93  # of its top speed: below this, a sound pump may just lack the head
_URGENT_RETRY_S = 300
_RETRY_AFTER_DIP_S = 120
_SLOW_START = 3  # times `follow_s`
DROPOUT_MEMORY_S = 3600
_MOST_DROPOUTS = 3  # in that time; then something other than the mains is stopping it


def track_links(
    context: ScanContext, state: ScanState, contacts: Mapping[str, Contact], reset: Collection[str]
) -> dict[str, LinkState]:
    """Return each link's state after this scan's feedback. `reset` names pumps to unlatch."""
    links = {}
    for name, limits in context.rules.links.items():
        contact = contacts[limits.device]
        idle = limits.widest if isinstance(limits, ValveLimits) else 0.0
        link = state.links.get(name) or LinkState(value=idle)
        if link.told and state.time_s is None:
            link = replace(link, told=_command_stands(context, state, name), differs_s=None)
        if context.dt_s and is_on(link.value):
            link = replace(link, run_s=link.run_s + context.dt_s)
        if name in reset:
            link = replace(link, latch="", trouble="", dropouts_s=(), stalled_s=-inf)
        if contact.answers and not contact.lost:
            link = _with_trouble(context, name, link, _retry_s(context, state, limits, link))
            if isinstance(limits, PumpLimits):
                link = _track_pump(context, state, name, limits, link)
            else:
                link = _track_valve(context, name, limits, link)
        links[name] = link
    return links


def with_dry_pumps_latched(context: ScanContext, state: ScanState) -> dict[str, LinkState]:
    """Return the links, so that taking over a station stops a pump that is known to run dry."""
    links = dict(state.links)
    for name in context.inputs.diagnosis.no_flow:
        if (pump := context.rules.pumps.get(name)) is None or not (link := links[name]).value:
            continue
        if state.authority[pump.device].phase == "asking" and not link.trouble:
            links[name] = _without_flow(context, name, pump, link)
    return links


def follow_s(context: ScanContext, pump: PumpLimits) -> float:
    """How long a pump may take to do as it is told."""
    return context.patience_s(pump.follow_s or context.rules.control.follow_s)


def is_seen_at(limits: PumpLimits | ValveLimits, link: LinkState, value: Setting) -> bool:
    """Whether feedback last showed a valve at this value, or a pump on or off as it says."""
    if link.seen is None:
        return False
    if isinstance(limits, PumpLimits):
        return is_on(link.seen) == is_on(value)
    return _alike(limits, link.seen, limits.in_range(value), _OFF_SETTING)


def _command_stands(context: ScanContext, state: ScanState, name: str) -> bool:
    """After a restart: a start that the PLC is still carrying out must not be taken for a stop."""
    value = state.links[name].value
    if name in context.rules.pumps:
        same = context.number("pump", name, "run") == is_on(value)
    else:
        same = context.number("valve", name, "open") == (value != "closed")
    return same and resumes(context, state, context.rules.links[name].device)


def _retry_s(
    context: ScanContext, state: ScanState, limits: PumpLimits | ValveLimits, link: LinkState
) -> float:
    """How long a link that ignored a command is left out."""
    retry_s = context.rules.control.retry_min * 60
    if 0 < len(_dropouts_s(context, link)) < _MOST_DROPOUTS:
        return min(retry_s, _RETRY_AFTER_DIP_S)  # the mains may be back at any moment
    if isinstance(limits, PumpLimits) and context.rules.is_bare(limits.device):
        # No PLC can be handed a tank that is running out.
        dangers = (state.dangers[tank].kind for tank in limits.fills if tank in state.dangers)
        return min(retry_s, _URGENT_RETRY_S) if "critical" in dangers else retry_s
    return retry_s


def _dropouts_s(context: ScanContext, link: LinkState) -> tuple[float, ...]:
    return tuple(t for t in link.dropouts_s if context.time_s - t < DROPOUT_MEMORY_S)


def _with_trouble(context: ScanContext, name: str, link: LinkState, retry_s: float) -> LinkState:
    local = context.number("pump" if name in context.rules.pumps else "valve", name, "local")
    fault = context.number("pump", name, "fault")
    # A flag that cannot be read keeps its last meaning.
    if local or (local is None and link.trouble == "local"):
        # Whoever turned the switch is at the pump, and has seen to it.
        return link if link.trouble == "local" else replace(link, trouble="local", latch="")
    if fault or (fault is None and link.trouble == "tripped"):
        return link if link.trouble == "tripped" else replace(link, trouble="tripped")
    if link.trouble == "ignoring" and context.time_s - link.trouble_s < retry_s:
        return link
    if link.trouble == "no_flow" and not link.latch and is_on(link.value):
        return link  # until it has stopped
    return link if link.trouble == link.latch else replace(link, trouble=link.latch)


def _is_commanded(context: ScanContext, device: str, link: LinkState) -> bool:
    return link.told and not link.trouble and context.number("device", device, "remote") != 0


def _track_valve(
    context: ScanContext, name: str, limits: ValveLimits, link: LinkState
) -> LinkState:
    if (seen := _seen_position(context, name, limits, link)) is None:
        return link
    time_s, first = context.time_s, link.seen is None
    link = replace(link, seen=seen, seen_s=time_s)
    if _is_commanded(context, limits.device, link):
        if _alike(limits, seen, link.value, _OFF_SETTING):
            return replace(link, differs_s=None)
        differs_s = time_s if link.differs_s is None else link.differs_s
        if time_s - differs_s < context.patience_s(context.rules.control.valve_follow_s):
            return replace(link, differs_s=differs_s)
        link = replace(link, trouble="ignoring", trouble_s=time_s)
    if first or _alike(limits, seen, link.value, _SAME):
        return replace(link, value=seen if first else link.value, differs_s=None)
    return replace(link.moved(seen, time_s, pump=False, told=False), differs_s=None)


def _seen_position(
    context: ScanContext, name: str, limits: ValveLimits, link: LinkState
) -> Setting | None:
    """From the best feedback that is wired: with none, the command itself is all there is."""
    flags = [tag for tag in ("is_open", "open") if context.has("valve", name, tag)]
    if (opened := context.number("valve", name, flags[0]) if flags else 1.0) is None:
        return None
    setting = context.number("valve", name, "setting")
    if setting is None and not isinstance(link.value, str):
        setting = link.value
    return limits.in_range("open" if setting is None else setting) if opened else "closed"


def _alike(limits: ValveLimits, a: Setting, b: Setting, share: float) -> bool:
    if isinstance(a, str) or isinstance(b, str):
        return a == b
    low, high = limits.setting or (0.0, 0.0)
    return abs(a - b) <= share * (high - low)


def _track_pump(
    context: ScanContext, state: ScanState, name: str, pump: PumpLimits, link: LinkState
) -> LinkState:
    if (seen := _seen_speed(context, name, pump, link)) is None:
        return link
    last, link = link, replace(link, seen=seen, seen_s=context.time_s)
    if _is_commanded(context, pump.device, link):
        if last.seen and link.value and not seen:
            link = _dropped_out(context, name, pump, link, last.seen_s)
        elif seen and link.value and name in context.inputs.diagnosis.no_flow:
            link = _without_flow(context, name, pump, link)
        elif link.value and _should_change_over(context, state, name):
            link = replace(link, trouble="no_flow", latch="no_flow")
        else:
            link = _compared(context, pump, link, last.seen)
            if not link.trouble:
                return link
    elif last.seen and not seen and _was_stopped_unseen(context, state, name, link):
        link = replace(link, latch="stopped", trouble="stopped")
    link = link.moved(pump.in_range(seen), context.time_s, pump=True, told=False)
    if last.seen is None:  # with no history, the cautious reading is that it has just switched
        link = replace(link, since_s=context.time_s, since_assumed=not state.history_lost)
    return replace(link, differs_s=None)


def _seen_speed(context: ScanContext, name: str, pump: PumpLimits, link: LinkState) -> float | None:
    """From the best feedback that is wired: with none, the command itself is all there is."""
    thresholds = {
        "running": 0.0,
        "speed": _TURNING,
        "power_kw": _LOADED * pump.top_kw,
        "flow_m3s": _LOADED * pump.top_m3s,
        "run": 0.0,
    }
    tag = next((tag for tag in thresholds if context.has("pump", name, tag)), "run")
    if (reading := context.number("pump", name, tag)) is None:
        return None
    speed = context.number("pump", name, "speed")
    if reading <= thresholds[tag]:
        # A contact that chatters must not stop a pump that turns and draws its power.
        loaded = (context.metered("pump", name, "power_kw") or 0.0) > thresholds["power_kw"]
        if not (link.told and link.value and link.seen and loaded and (speed or 0.0) > _TURNING):
            return 0.0
    if speed is None or not pump.speed[0] / 2 <= speed <= 1.5 * pump.speed[1]:
        return float(link.value) or pump.speed[1]  # it is ramping, or the tag is dead
    return speed


def _dropped_out(
    context: ScanContext, name: str, pump: PumpLimits, link: LinkState, last_seen_s: float
) -> LinkState:
    """It stopped with nobody's command. Its own is withdrawn, so that it cannot restart by itself.

    A PLC knows its own stop buttons. On a bare drive only a loss of mains is safe to undo, and
    that shows as a silence or as a control word that has been cleared.
    """
    link = replace(link, dropouts_s=(*_dropouts_s(context, link), context.time_s))
    if context.rules.is_bare(pump.device):
        was_silent = context.time_s - last_seen_s > context.patience_s(0)
        dip = (was_silent and not pump.holds_a_stop) or context.number("pump", name, "run") == 0
        if not (dip and context.rules.control.drives_restart_after_dip):
            return replace(link, latch="stopped", trouble="stopped")
    if len(link.dropouts_s) >= _MOST_DROPOUTS:
        return replace(link, trouble="ignoring", trouble_s=context.time_s)
    return link


def _was_stopped_unseen(context: ScanContext, state: ScanState, name: str, link: LinkState) -> bool:
    """Whether a bare drive that stopped during a silence, or a restart, must stay stopped."""
    rules, pump = context.rules, context.rules.pumps[name]
    if link.trouble or not rules.is_bare(pump.device):
        return False
    if pump.holds_a_stop and context.number("pump", name, "run") == 1:
        return True
    was_lost = pump.device in state.authority and state.authority[pump.device].reason == "lost"
    return was_lost and not rules.control.drives_restart_after_dip


def _should_change_over(context: ScanContext, state: ScanState, name: str) -> bool:
    """A pump with no meter may be dry, or a main may have burst. Where it keeps a sound standby
    off, giving that its place is safe either way."""
    if name not in context.inputs.diagnosis.may_be_dry:
        return False
    for station, limits in context.rules.station_limits.items():
        links = {n: state.links[n] for n in context.rules.stations[station] if n in state.links}
        idle = [n for n, link in links.items() if not link.value]
        if name in links and len(links) - len(idle) == limits.max_running:
            return any(not (links[n].trouble or n in context.barred_pumps) for n in idle)
    return False


def _without_flow(context: ScanContext, name: str, pump: PumpLimits, link: LinkState) -> LinkState:
    """It is stopped. If the plan had slowed it, it may be tried once more, at its top speed."""
    held = any(entry.pump == name and entry.speed for entry in context.overrides)
    slowed = float(link.value) < _REDUCED * pump.speed[1]
    if slowed and not held and not link.needs_top_speed(context.time_s):
        return replace(link, trouble="no_flow", stalled_s=context.time_s)
    return replace(link, trouble="no_flow", latch="no_flow")


def _compared(
    context: ScanContext, pump: PumpLimits, link: LinkState, before: Setting | None
) -> LinkState:
    """Hold a pump's feedback against its command."""
    time_s, asked, seen = context.time_s, float(link.value), float(link.seen or 0.0)
    if before is not None and is_on(before) != bool(seen) == bool(asked):
        # The motor's timers run from when it obeyed, not from when it was told.
        counted_s = (*link.counted_s[:-1], time_s) if seen else link.counted_s
        link = replace(link, since_s=time_s, counted_s=counted_s, differs_s=None)
    variable = pump.speed[0] < pump.speed[1]
    if bool(seen) == bool(asked) and not (variable and abs(seen - asked) > _OFF_SPEED):
        if link.gives and seen and abs(seen - link.gives[0]) <= _OFF_SPEED:
            link = replace(link, gives=None)
        return link if link.differs_s is None else replace(link, differs_s=None)
    differs_s = time_s if link.differs_s is None else link.differs_s
    starting = bool(asked) and not seen
    allowed_s = follow_s(context, pump) * (_SLOW_START if starting and link.starts_slowly else 1)
    if time_s - differs_s < allowed_s:
        return replace(link, differs_s=differs_s)
    if seen and asked:  # at the wrong speed it still supplies water, so it runs on
        return replace(link, gives=(asked, round(seen, 2)), gives_s=time_s)
    if starting:  # a start that never happened has worn nothing
        slow = link.starts_slowly or not _dropouts_s(context, link)
        link = replace(link, counted_s=link.counted_s[:-1], starts_slowly=slow)
    return replace(link, trouble="ignoring", trouble_s=time_s)
