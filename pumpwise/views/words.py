"""Quantities and instructions as an operator would say them."""

from datetime import datetime
from zoneinfo import ZoneInfo

from pumpwise.config.overrides import Override
from pumpwise.hydraulics.plant import Setting

_VALVE_UNITS = {"prv": " m", "psv": " m", "pbv": " m", "fcv": " L/s", "pcv": " %"}


def money(amount: float, currency: str) -> str:
    return f"{round(amount, 2) + 0:,.2f} {currency}".strip()


def percent(share: float) -> str:
    return f"{share * 100:.0f} %"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, size_s, below in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 72)):
        if seconds < size_s * below:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds / 86400:.0f} days"


def local(moment: datetime, zone: ZoneInfo) -> str:
    moment = moment.astimezone(zone)
    return f"{moment:%a} {moment.day} {moment:%b %H:%M}"


def state(value: Setting, kind: str) -> str:
    """Of a link of this kind."""
    if isinstance(value, str):
        return value
    if kind == "pump":
        return percent(value) if value else "off"
    return f"{float(f'{value:.3g}'):g}{_VALVE_UNITS.get(kind, '')}"


def instruction(entry: Override, zone: ZoneInfo) -> str:
    target = entry.pump or entry.valve or entry.tank or entry.station or entry.zone or "All zones"
    parts = []
    if entry.mode:
        return f"Mode: {entry.mode.replace('_', ' ')}"
    if entry.out_of_service is not None:
        parts.append("out of service" if entry.out_of_service else "in service")
    if entry.speed is not None:
        parts.append(f"run at {percent(entry.speed)}" if entry.speed else "keep off")
    if entry.max_speed is not None:
        parts.append(f"at most {percent(entry.max_speed)}")
    if entry.setting is not None:
        parts.append(f"hold {'' if isinstance(entry.setting, str) else 'at '}{entry.setting}")
    if entry.band_m:
        parts.append(f"keep between {entry.band_m[0]:g} and {entry.band_m[1]:g} m")
    if entry.by:
        parts.append(f"reach {entry.reach_m:g} m by {local(entry.by, zone)}")
    if entry.max_power_kw is not None:
        parts.append(f"at most {entry.max_power_kw:g} kW")
    if entry.demand_factor is not None:
        parts.append(f"expect {percent(entry.demand_factor)} of the forecast demand")
    return f"{target}: {', '.join(parts)}"
