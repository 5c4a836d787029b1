"""Alarms about the water itself: levels, losses, pressures, caps, and their meters."""

from collections.abc import Iterator, Mapping

from pumpwise.config.signals import Signal
from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.interlocks import Interlocks
from pumpwise.controller.scan.pressure_protection import SUSTAINED_S, is_confirmed, lasted
from pumpwise.controller.scan.rules import TankLimits
from pumpwise.controller.scan.state import Alarm, Level, PressureWatch, Priority, ScanState
from pumpwise.controller.scan.tank_protection import runs_on_estimate

_NOISE_M = 0.02
_DEADBAND_M = 0.05
_LASTING_S = 60
_CAUGHT_S = 1800
_RESET = "Once it is mended it is believed again, or add an override with `reset = true` for it."


def process_alarms(
    context: ScanContext, state: ScanState, tanks: Mapping[str, TankLimits], interlocks: Interlocks
) -> Iterator[Alarm]:
    """Find what is wrong with the water, or with what measures it."""
    diagnosis = context.inputs.diagnosis
    for name, level in state.levels.items():
        if name not in context.drained_tanks:
            yield from _transmitter_alarms(context, state, name, level)
            yield from _tank_alarms(context, state, name, tanks[name])
    for name, loss_m3s in diagnosis.losses_m3s.items():
        cause = f"{name} is losing about {loss_m3s * 3600:.0f} m3/h that nothing accounts for."
        advice = (
            "Supply goes on. Look for a burst or an overflow, and dip the tank to check its level."
        )
        yield Alarm(f"loss:{name}", "high", cause, advice)
    for name, watch in state.pressures.items():
        yield from _pressure_alarms(context, name, watch)
    failed: dict[str, list[str]] = {}
    for signal, evidence in diagnosis.failed_meters.items():
        asset = signal.partition(".")[2].rpartition(".")[0]
        failed.setdefault(asset, []).append(evidence)
    for asset, evidence_list in failed.items():
        advice = "It is not used until it agrees with the plant again. Check it."
        yield Alarm(f"meter:{asset}", "medium", " ".join(evidence_list), advice)
    for name, since_s in state.over_cap_s.items():
        if lasted(context, since_s, _LASTING_S) and (cap := interlocks.passed_cap(name)):
            hard = context.rules.station_limits[name].hard
            advice = "Stop what is run by hand." if hard else "Supply or an operator needs that."
            cause = f"{name} is above its {cap.quantity} cap."
            yield Alarm(f"cap:{name}", "high" if hard else "medium", cause, advice)


def _transmitter_alarms(
    context: ScanContext, state: ScanState, name: str, level: Level
) -> Iterator[Alarm]:
    contact = state.contacts.get(context.rules.device_of.get(Signal("tank", name, "level_m"), ""))
    if not contact or not contact.answers or contact.lost:
        return
    finding = context.inputs.diagnosis.levels.get(name)
    if level.fault:
        priority: Priority = "high" if level.quality == "lost" else "medium"
        outcome = "an estimate stands in"
        if level.quality == "measured":
            outcome = "its second transmitter stands in"
        elif level.quality == "lost" and not runs_on_estimate(context, state, name):
            outcome = "its stations are handed back"
        advice = f"Check the sensor. {_RESET}" if finding and finding.fault else "Check the sensor."
        yield Alarm(
            f"level:{name}", priority, f"The level of {name} is {level.fault}; {outcome}.", advice
        )
    elif finding and finding.second_fault:
        cause = f"The second level of {name} is {finding.second_fault}; the first is used alone."
        yield Alarm(f"level:{name}", "medium", cause, "Check the sensor.")


def _tank_alarms(
    context: ScanContext, state: ScanState, name: str, tank: TankLimits
) -> Iterator[Alarm]:
    level, danger = state.levels[name], state.dangers.get(name)
    if level.quality != "measured":
        return
    # Once raised, it holds until the level is clearly down, or ripple would make it chatter.
    level_m = level.level_m + (_DEADBAND_M if f"tank:{name}" in state.alarms else 0.0)
    above = level_m > tank.high_m + _NOISE_M or context.number("tank", name, "high_float")
    if danger and danger.kind == "critical" and not _is_caught(context, state, name, tank):
        cause = f"{name} is at or below its lower limit of {tank.low_m:.2f} m."
        advice = "Look for a burst, or a pump that is out."
        if out := [pump for pump in tank.fillers if pump in context.barred_pumps]:
            advice = (
                f"Out of service, and so not started: {', '.join(out)}. Return one if that is safe."
            )
        yield Alarm(f"tank:{name}", "high", cause, advice)
    elif above and not tank.may_fill:
        cause = f"{name} is above its upper limit of {tank.high_m:.2f} m."
        yield Alarm(f"tank:{name}", "high", cause, "Check what is still filling it.")
    elif tank.spills and level_m >= tank.top_m - _NOISE_M / 2:
        cause = f"{name} is full to the brim, and may be spilling."
        advice = "Check what is filling it. If a valve shuts it, say `shuts_when_full = true`."
        yield Alarm(f"tank:{name}", "high", cause, advice)


def _is_caught(context: ScanContext, state: ScanState, name: str, tank: TankLimits) -> bool:
    """The guard acts ahead of a lower limit. While that keeps the level in its band, and overrules
    nobody, and is soon over, there is nothing to call an operator for."""
    return (
        f"tank:{name}" not in state.alarms
        and state.dangers[name].critical_s < _CAUGHT_S
        and state.levels[name].level_m > tank.low_m - _NOISE_M
        and not context.number("tank", name, "low_float")
        and any(state.links[pump].value for pump in tank.fillers)
        and not any(state.links[pump].trouble for pump in tank.fillers)
        and not any(entry.pump in tank.fillers and not entry.reset for entry in context.overrides)
    )


def _pressure_alarms(context: ScanContext, name: str, watch: PressureWatch) -> Iterator[Alarm]:
    limits = context.rules.sensors[name]
    failed = str(Signal("sensor", name, "pressure_m")) in context.inputs.diagnosis.failed_meters
    if watch.starved:
        cause = f"The suction pressure at {name} is too low for {', '.join(limits.suction_of)}."
        yield Alarm(f"suction:{name}", "high", cause, "Check the supply to it, and its valves.")
    elif lasted(context, watch.low_s, SUSTAINED_S) and not failed:
        cause = f"The pressure at {name} is below its limit of {limits.low_m:g} m."
        advice = "Look for a fire, a burst or a shut valve."
        if not is_confirmed(watch):
            advice = "No flow or level bears that out. Check the sensor, and look for a shut valve."
        yield Alarm(f"pressure:{name}", "high", cause, advice)
    if lasted(context, watch.high_s, _LASTING_S) and not failed:
        cause = f"The pressure at {name} is above its limit of {limits.high_m:g} m."
        advice = "Look for a shut valve or a failed reducing valve, and check the sensor."
        yield Alarm(f"high_pressure:{name}", "high", cause, advice)
    if lasted(context, watch.unread_s, context.patience_s(_LASTING_S)):
        cause = f"The pressure at {name} cannot be read, so nothing watches it."
        yield Alarm(f"meter:{name}", "medium", cause, "Check the sensor.")
