"""What a scan's state keeps across a restart. In doubt, a protection stays and a timer is young."""

from dataclasses import replace
from datetime import datetime

from pumpwise.controller.records import Checkpoint
from pumpwise.controller.scan.rules import Rules
from pumpwise.controller.scan.state import ScanState


def down_s(checkpoint: Checkpoint, now: datetime, monotonic_s: float) -> float:
    """How long ago a checkpoint was made: the less of what the two clocks say."""
    by_the_wall_s = max((now - checkpoint.saved).total_seconds(), 0.0)
    if monotonic_s < checkpoint.monotonic_s:  # the machine has started afresh
        return by_the_wall_s
    return min(by_the_wall_s, monotonic_s - checkpoint.monotonic_s)


def resumed_state(rules: Rules, checkpoint: Checkpoint) -> ScanState:
    """The state for the first scan after a restart."""
    old = checkpoint.state
    # A daemon that was killed never sent its stops. They are dropped if control is taken again.
    left_running = {
        name: old.time_s or 0.0
        for name, pump in rules.pumps.items()
        if rules.control.drives_on_exit == "stop" and rules.is_bare(pump.device)
        if (link := old.links.get(name)) and link.told and link.value
    }
    return ScanState(
        former_owner=checkpoint.owner,
        levels={name: replace(level, quality="lost") for name, level in old.levels.items()},
        links=old.links,
        dangers=old.dangers,
        pressures=old.pressures,
        owed_stops_s=left_running | dict(old.owed_stops_s),
        blind_tanks=old.blind_tanks,
        weakened_s=old.weakened_s,
        resets=old.resets,
    )


def merged_state(state: ScanState, old: ScanState, shift_s: float) -> ScanState:
    """Add the starts and latches of an earlier run, whose times are `shift_s` behind."""
    links = dict(state.links)
    for name in links.keys() & old.links.keys():
        link, was = links[name], old.links[name]
        counted_s = sorted({*(t + shift_s for t in was.counted_s), *link.counted_s})
        links[name] = replace(
            link,
            counted_s=tuple(counted_s),
            run_s=link.run_s + was.run_s,
            latch=link.latch or was.latch,
        )
    owed_stops_s = {name: since_s + shift_s for name, since_s in old.owed_stops_s.items()}
    return replace(state, links=links, owed_stops_s=owed_stops_s | dict(state.owed_stops_s))
