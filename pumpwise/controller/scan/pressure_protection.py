"""Which measured pressures need pumps to run, and which need one to stop."""

from collections.abc import Mapping
from dataclasses import replace

from pumpwise.config.signals import Signal
from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.rules import SensorLimits
from pumpwise.controller.scan.state import PressureWatch, ScanState

SUSTAINED_S = 20  # a surge, or a pump's own start, has passed by then
_STARVED_S = 10
_NEXT_PUMP_S = 45  # what a pump needs to come up to speed and show its effect
_LEAST_HOLD_S = 900
_TRIAL_S = 2 * 3600  # with no sign of a heavy draw, the pumps are then let go to see what happens
_CLEAR_M = 1.0
_RISE_SAFETY = 1.5  # a pump adds more pressure under a heavy draw than the model's usual day shows
_BENEFIT_OF_DOUBT_S = 1200
_FORGET_S = 24 * 3600


def watch_pressures(context: ScanContext, state: ScanState) -> dict[str, PressureWatch]:
    """Return the watch on each sensor that has one. `state` holds this scan's links."""
    watches, blank = {}, PressureWatch()
    for name, limits in context.rules.sensors.items():
        watch = _timed(context, state, name, limits, state.pressures.get(name, blank))
        watch = _suction(context, state, name, limits, watch)
        watch = _support(context, state, name, limits, watch)
        if watch != blank:
            watches[name] = watch
    return watches


def lasted(context: ScanContext, since_s: float | None, span_s: float) -> bool:
    """Whether a condition that began at `since_s` has held for this long."""
    return since_s is not None and context.time_s - since_s >= span_s


def is_confirmed(watch: PressureWatch) -> bool:
    """Whether a low pressure may overrule wear and the operator. A lone sensor may for a while."""
    return watch.unconfirmed_s < _BENEFIT_OF_DOUBT_S


def ran_in_vain(context: ScanContext, state: ScanState, sensor: str, pump: str) -> bool:
    """Whether a pressure stayed low all through a pump's last run, which filled its tanks.
    The pump outran the draw, so more starts will not mend it, whatever bears it out."""
    low_s, starts_s = state.pressures[sensor].low_s, state.links[pump].counted_s
    tanks = [(context.rules.tanks[t], state.levels[t]) for t in context.rules.pumps[pump].fills]
    filled = all(
        level.quality == "measured" and level.level_m > tank.high_m - tank.span_m / 4
        for tank, level in tanks
    )
    return low_s is not None and bool(tanks and starts_s) and starts_s[-1] >= low_s and filled


def supply_pressure_m(context: ScanContext, sensor: str) -> float | None:
    """The pressure that pumps are run for: the sensor's or, if that has failed, a stand-in."""
    measured_m = context.metered("sensor", sensor, "pressure_m")
    return context.inputs.diagnosis.stand_ins_m.get(sensor, measured_m)


def starved_pumps(context: ScanContext, state: ScanState) -> Mapping[str, str]:
    """The pumps whose suction is too low, each with the sensor that says so."""
    return {
        pump: name
        for name, watch in state.pressures.items()
        if watch.starved
        for pump in context.rules.sensors[name].suction_of
    }


def holding_pumps(
    context: ScanContext, state: ScanState, *, surely: bool = False
) -> Mapping[str, str]:
    """The running pumps without which a heavy draw would take a pressure below its limit, each
    with its sensor. One that was stopped could not be called back until it had rested.

    With `surely`, nothing is added for a pump that raises the pressure more than modelled."""
    holding, safety = {}, 1.0 if surely else _RISE_SAFETY
    for name in context.inputs.diagnosis.extra_draw:
        limits = context.rules.sensors.get(name)
        pressure_m = supply_pressure_m(context, name)
        if limits is None or limits.low_m is None or pressure_m is None:
            continue
        for pump, rise_m in limits.rises_m.items():
            if state.links[pump].value and pressure_m - safety * rise_m < limits.low_m:
                holding[pump] = name
    return holding


def _timed(
    context: ScanContext, state: ScanState, name: str, limits: SensorLimits, watch: PressureWatch
) -> PressureWatch:
    def since(began_s: float | None, holds: bool) -> float | None:
        return (context.time_s if began_s is None else began_s) if holds else None

    if (pressure_m := context.number("sensor", name, "pressure_m")) is None:
        device = context.rules.device_of[Signal("sensor", name, "pressure_m")]
        unread_s = since(watch.unread_s, state.contacts[device].answers)
        return replace(watch, low_s=None, high_s=None, unread_s=unread_s)
    if not limits.suction_of:
        pressure_m = context.inputs.diagnosis.stand_ins_m.get(name, pressure_m)
    return replace(
        watch,
        low_s=since(watch.low_s, limits.low_m is not None and pressure_m < limits.low_m),
        high_s=since(watch.high_s, limits.high_m is not None and pressure_m > limits.high_m),
        unread_s=None,
    )


def _suction(
    context: ScanContext, state: ScanState, name: str, limits: SensorLimits, watch: PressureWatch
) -> PressureWatch:
    """Only a good reading, high enough to bear a pump's draw, ends a low suction."""
    if not limits.suction_of or limits.low_m is None:
        return watch
    if lasted(context, watch.low_s, _STARVED_S):
        return replace(watch, starved=True)
    pressure_m = context.number("sensor", name, "pressure_m")
    if watch.starved and pressure_m is not None:
        needed_m = limits.low_m + min(limits.suction_of.values()) + _CLEAR_M / 2
        return replace(watch, starved=pressure_m < needed_m)
    return watch


def _support(
    context: ScanContext, state: ScanState, name: str, limits: SensorLimits, watch: PressureWatch
) -> PressureWatch:
    """One pump at a time is added while the pressure stays low."""
    if not limits.rises_m or limits.low_m is None:
        return watch
    time_s, diagnosis = context.time_s, context.inputs.diagnosis
    failed = str(Signal("sensor", name, "pressure_m")) in diagnosis.failed_meters
    if failed and name not in diagnosis.stand_ins_m:
        return replace(watch, pumps=0)
    heavy = name in diagnosis.heavy_draw
    if heavy or time_s - watch.added_s > _FORGET_S:
        watch = replace(watch, unconfirmed_s=0.0)
    elif watch.pumps:
        watch = replace(watch, unconfirmed_s=watch.unconfirmed_s + context.dt_s)
    running = [pump for pump in limits.rises_m if state.links[pump].value]
    if lasted(context, watch.low_s, SUSTAINED_S):
        if time_s - watch.added_s < _NEXT_PUMP_S:
            return watch
        flat_out = all(
            float(state.links[pump].value) >= context.rules.pumps[pump].speed[1] for pump in running
        )
        wanted = len(running) + 1 if flat_out or watch.pumps else len(running)
        return replace(watch, pumps=min(wanted, len(limits.rises_m)), added_s=time_s)
    if not watch.pumps or watch.low_s is not None:
        return watch
    held_s, pressure_m = time_s - watch.added_s, supply_pressure_m(context, name)
    rise_m = _RISE_SAFETY * sum(limits.rises_m[pump] for pump in running)
    clear = pressure_m is not None and pressure_m - rise_m > limits.low_m + _CLEAR_M
    if not running and pressure_m is not None:
        return replace(watch, pumps=0)  # it holds with none
    if not heavy and held_s >= (_LEAST_HOLD_S if clear else _TRIAL_S):
        return replace(watch, pumps=0)
    return replace(watch, pumps=min(watch.pumps, max(len(running), 1)))
