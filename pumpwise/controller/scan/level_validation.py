"""Choose the level that the scan acts on: a transmitter's if it is believed, or else an estimate.

The checks here need only one reading. Those that need the plant's history are the estimator's.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import isfinite

from pumpwise.config.signals import Signal
from pumpwise.controller.scan.diagnosis import LevelFinding
from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.rules import TankLimits
from pumpwise.controller.scan.state import Contact, Level, ScanState

# Shares of a tank's height.
_OUTSIDE = 0.05  # a healthy sensor can read this far beyond the tank
JUMP = 0.05  # noise and waves move a reading this far at once
_RATE_SAFETY = 2  # a burst main beats the model's fastest fall
_SCATTERS = 6  # times its usual scatter, which ripple can add to that


def track_levels(
    context: ScanContext, state: ScanState, contacts: Mapping[str, Contact]
) -> dict[str, Level]:
    """Return each tank's level for this scan."""
    levels = {}
    for name, tank in context.rules.tanks.items():
        last = state.levels.get(name) or Level(level_m=tank.initial_m, quality="lost")
        device = context.rules.device_of.get(Signal("tank", name, "level_m"))
        if device is None:
            levels[name] = Level(level_m=_by_the_plan_m(context, name, last), quality="modelled")
        else:
            levels[name] = _validated(context, name, last, heard=not contacts[device].lost)
    return levels


def in_range(tank: TankLimits, level_m: float) -> bool:
    """Whether a working transmitter could give this reading."""
    return -_OUTSIDE * tank.height_m <= level_m <= tank.top_m + 2 * _OUTSIDE * tank.height_m


def largest_step_m(tank: TankLimits, span_s: float, noise_m: float) -> float:
    """The furthest that a true reading could move in this time."""
    fastest_ms = _RATE_SAFETY * max(tank.rise_ms, tank.fall_ms)
    return JUMP * tank.height_m + _SCATTERS * noise_m + fastest_ms * span_s


def _validated(context: ScanContext, name: str, last: Level, heard: bool) -> Level:
    tank, finding = context.rules.tanks[name], context.inputs.diagnosis.levels.get(name)
    raw_m = context.number("tank", name, "level_m") if heard else None
    if raw_m is None:
        fault = _why_unread(context, name)
    else:
        fault = _fault(context, tank, last, raw_m, finding)
        if raw_m != last.raw_m:
            last = replace(last, raw_m=raw_m, raw_s=context.time_s)
    reading_m = raw_m
    if fault:
        reading_m = _second_reading_m(context, name, last, finding) if heard else None
    if reading_m is not None and _floats_disagree(context, name, reading_m):
        fault, reading_m = "at odds with its float switch", None
    if reading_m is not None:
        level_m = _filtered_m(context, tank, last, reading_m)
        return replace(
            last, level_m=level_m, quality="measured", fault=fault, good_s=context.time_s
        )
    expired = context.time_s - last.good_s > context.rules.control.estimate_min * 60
    return replace(
        last,
        level_m=finding.estimate_m if finding else _by_the_plan_m(context, name, last),
        quality="lost" if expired else "estimated",
        fault=fault,
    )


def _fault(
    context: ScanContext, tank: TankLimits, last: Level, raw_m: float, finding: LevelFinding | None
) -> str:
    if not in_range(tank, raw_m):
        return "out of range"
    if finding and finding.fault:
        return finding.fault
    return "spiking" if _leaps(context, tank, last, raw_m, finding) else ""


def _leaps(
    context: ScanContext, tank: TankLimits, last: Level, raw_m: float, finding: LevelFinding | None
) -> bool:
    """A step that lasts is the estimator's to judge, from the next scan on."""
    if last.quality == "lost":
        return False
    known_m, noise_m = (finding.estimate_m, finding.noise_m) if finding else (last.level_m, 0.0)
    return abs(raw_m - known_m) > largest_step_m(tank, context.time_s - last.good_s, noise_m)


def _second_reading_m(
    context: ScanContext, name: str, last: Level, finding: LevelFinding | None
) -> float | None:
    tank, second_m = context.rules.tanks[name], context.number("tank", name, "second_level_m")
    if second_m is None or not in_range(tank, second_m) or (finding and finding.second_fault):
        return None
    return None if _leaps(context, tank, last, second_m, finding) else second_m


def _floats_disagree(context: ScanContext, name: str, level_m: float) -> bool:
    """Floats lie outside the band, so none can be made while the level is in the other half."""
    tank = context.rules.tanks[name]
    wrong = "low_float" if level_m > tank.low_m + tank.span_m / 2 else "high_float"
    return bool(context.number("tank", name, wrong))


def _filtered_m(context: ScanContext, tank: TankLimits, last: Level, reading_m: float) -> float:
    if last.quality != "measured" or not tank.lag_s(context.scan_s):
        return reading_m
    return last.level_m + (reading_m - last.level_m) * context.dt_s / tank.filter_s


def _by_the_plan_m(context: ScanContext, name: str, last: Level) -> float:
    """The last level, moved as the plan would have moved it."""
    move_m, time_s = 0.0, context.time_s
    if plan := context.inputs.active_plan:
        move_m = plan.level_at(name, time_s) - plan.level_at(name, time_s - context.dt_s)
    level_m = last.level_m + move_m if isfinite(move_m) else last.level_m
    return min(max(level_m, 0.0), context.rules.tanks[name].top_m)


def _why_unread(context: ScanContext, name: str) -> str:
    reading = context.inputs.readings.get(Signal("tank", name, "level_m"))
    if reading is not None and reading.quality != "good":
        return f"of {reading.quality} quality"
    return "not a number" if context.believed(reading) else "stale"
