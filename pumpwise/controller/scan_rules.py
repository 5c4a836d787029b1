"""Draw up the scan's rules from a site file and from what its model shows."""

from collections.abc import Collection, Mapping
from datetime import UTC, datetime
from math import inf

import numpy as np

from pumpwise.config.assets import LevelControl, Pump, clock_span_s
from pumpwise.config.signals import Kind, Signal
from pumpwise.config.site import Site
from pumpwise.config.tags.drive_tags import load_profile
from pumpwise.controller.influence import NO_FLOW_M3S, Influence
from pumpwise.controller.scan.rules import (
    PumpLimits,
    Rules,
    SensorLimits,
    StationLimits,
    TankLimits,
    ValveLimits,
    WorksLimits,
)
from pumpwise.errors import InputError
from pumpwise.hydraulics.layout import Layout
from pumpwise.hydraulics.plant import Array
from pumpwise.hydraulics.topology import Topology
from pumpwise.planner.problem import Problem
from pumpwise.planner.problem_builder import site_problem

_FELT = 0.15  # a pump fills, or drains, a tank that takes this share of its effect
_USEFUL_RISE_M = 0.3
_USEFUL_SHARE = 0.15  # of the best pump's rise
_USUAL_REST_S = 60
_LEVEL_FILTER_S = 10
_WORKS_RAMP_S = 300  # a longer one would run into the next window
_RELEASE = 0.05  # of a tank's band
_CLEARLY_POSITIVE_M = 2
_ANY_DAY = datetime(2001, 1, 1, tzinfo=UTC)


def draw_up_rules(
    site: Site,
    layout: Layout,
    influence: Influence,
    devices: Mapping[str, Collection[Signal]],
    toggled: Collection[str] = (),
) -> Rules:
    """Return the rules for a site whose `devices` hold these signals."""
    problem = site_problem(site, layout, _ANY_DAY, prices={}, peak_charges=())
    topology = Topology(layout)
    fills, drains = _fills_and_drains(site, layout, influence.inflow_m3s)
    tanks = _tanks(site, layout, influence, problem, fills)
    homes = {name: _device_of(site, devices, "pump", name) for name in site.pumps}
    twins: dict[str, str] = {}
    pumps = {}
    for k, info in enumerate(layout.pumps):
        if (pump := site.pumps.get(name := info.name)) is None:
            continue
        bare = Signal("device", homes[name], "heartbeat") not in devices[homes[name]]
        has_rest = "min_rest_min" in pump.model_fields_set
        pumps[name] = PumpLimits(
            device=homes[name],
            speed=pump.speed,
            ramp_per_s=pump.ramp_per_s,
            max_starts=pump.max_starts,
            min_run_s=pump.min_run_min * 60,
            min_rest_s=pump.min_rest_min * 60,
            least_rest_s=pump.min_rest_min * 60 if has_rest else _USUAL_REST_S,
            follow_s=pump.follow_s,
            in_service=pump.in_service,
            banned_s=tuple(clock_span_s(span) for span in pump.banned),
            top_kw=float(influence.top_kw[k]),
            holds_a_stop=_holds_a_stop(site, homes[name]),
            top_m3s=float(influence.top_m3s[k]),
            fills=fills[name],
            drains=drains[name] or topology.suction_tanks(name),
            local=_level_control(pump, fills[name], tanks) if bare else pump.local,
            neighbours=_neighbours(site, layout, homes, name),
            twin=twins.setdefault(info.twin_key, name),
            parallel=tuple(
                other.name
                for other in layout.pumps
                if other.manifolds == info.manifolds and other.name != name
            ),
            tankless_zone=topology.tankless_zone(name),
            pressure_setpoint_m=pump.pressure_setpoint_m,
        )
        if pump.pressure_setpoint_m is not None and not pumps[name].tankless_zone:
            cause = "a tank stands behind this pump, and sets its pressure"
            raise InputError(
                cause, site.path, f"pumps.{name}.pressure_setpoint_m", "Remove the key."
            )
    pumps = {name: pumps[name] for name in site.pumps}
    valves = _valves(site, layout, influence, devices)
    sensors = _sensors(site, layout, influence, problem, topology, pumps, devices)
    return Rules(
        mode=site.mode,
        timezone=site.timezone,
        control=site.control,
        tanks=tanks,
        pumps=pumps,
        valves=valves,
        stations={name: station.pumps for name, station in site.stations.items()},
        station_caps_kw={
            name: station.max_power_kw
            for name, station in site.stations.items()
            if station.max_power_kw and not station.hard_caps
        },
        station_limits={
            name: StationLimits(
                max_running=station.max_running,
                power_kw=station.max_power_kw,
                flow_m3s=station.max_flow_m3h and station.max_flow_m3h / 3600,
                hard=station.hard_caps,
            )
            for name, station in site.stations.items()
            if station.max_running or station.max_power_kw or station.max_flow_m3h
        },
        least_pressure_m={name: s.low_m for name, s in sensors.items() if s.low_m is not None},
        sensors=sensors,
        devices={name: tuple(signals) for name, signals in devices.items()},
        read_only=_read_only(site, devices, pumps, valves),
        toggled=tuple(toggled),
        works={
            each.name: WorksLimits(
                pumps=tuple(name for name in each.pumps if name in pumps),
                ramp_s=_WORKS_RAMP_S if each.most_change_m3s < inf or each.cost_per_m3s else 0.0,
                least_m3s=each.least_m3s,
            )
            for each in problem.steady
        },
    )


def _device_of(site: Site, devices: Mapping[str, Collection[Signal]], kind: Kind, name: str) -> str:
    for device, signals in devices.items():
        if any(signal[:2] == (kind, name) for signal in signals):
            return device
    mend = 'Add device = "NAME" and its tags, or remove it so that it is not scheduled.'
    raise InputError("the daemon cannot command it", site.path, f"{kind}s.{name}", mend)


def _holds_a_stop(site: Site, device: str) -> bool:
    if not (drive := getattr(site.devices.get(device), "drive", None)):
        return False
    return load_profile(drive, site.path, f"devices.{device}.drive").inhibited is not None


def _read_only(
    site: Site,
    devices: Mapping[str, Collection[Signal]],
    pumps: Mapping[str, PumpLimits],
    valves: Mapping[str, ValveLimits],
) -> tuple[str, ...]:
    """A shadow site need not have what control needs, even once an override says auto."""
    needed: list[tuple[str, Signal]] = []
    for name, pump in pumps.items():
        needed.append((pump.device, Signal("pump", name, "run")))
        if pump.pressure_setpoint_m is not None:
            needed.append((pump.device, Signal("pump", name, "pressure_setpoint_m")))
        elif pump.speed[0] < pump.speed[1]:
            needed.append((pump.device, Signal("pump", name, "speed_setpoint")))
    for name, valve in valves.items():
        tags = ("open", "setting_setpoint") if valve.setting else ("open",)
        needed += [(valve.device, Signal("valve", name, tag)) for tag in tags]
    for name, device in site.devices.items():
        is_plc = device.handshake is not False and not getattr(device, "drive", None)
        if is_plc and name in devices:
            needed.append((name, Signal("device", name, "heartbeat")))
    return tuple({device: None for device, signal in needed if signal not in devices[device]})


def _tanks(
    site: Site,
    layout: Layout,
    influence: Influence,
    problem: Problem,
    fills: Mapping[str, tuple[str, ...]],
) -> dict[str, TankLimits]:
    index, tanks = {pump.name: k for k, pump in enumerate(layout.pumps)}, {}
    for i, info in enumerate(layout.tanks):
        kw_per_m3s = {
            name: influence.top_kw[index[name]]
            / max(influence.inflow_m3s[i, index[name]], NO_FLOW_M3S)
            for name in site.pumps
            if info.name in fills[name]
        }
        given, planned = site.tanks.get(info.name), problem.tanks[info.name]
        low_m, high_m = min(planned.low_m.values), max(planned.high_m.values)
        tanks[info.name] = TankLimits(
            floor_m=info.min_m,
            top_m=info.max_m,
            low_m=low_m,
            high_m=high_m,
            initial_m=info.initial_m,
            spills=not (given and given.shuts_when_full),
            fall_ms=float(influence.fastest_m3s[0][i]) / info.area_m2,
            rise_ms=float(influence.fastest_m3s[1][i]) / info.area_m2,
            fillers=tuple(sorted(kw_per_m3s, key=kw_per_m3s.__getitem__)),
            in_service=given is None or given.in_service,
            filter_s=_LEVEL_FILTER_S,
            release_m=_RELEASE * (high_m - low_m),
        )
    return tanks


def _neighbours(site: Site, layout: Layout, homes: Mapping[str, str], name: str) -> tuple[str, ...]:
    """The pumps that share a pump's mains, or may share its supply of power."""
    manifolds = {pump.name: pump.manifolds for pump in layout.pumps}
    station = next((s.pumps for s in site.stations.values() if name in s.pumps), ())

    def is_near(other: str) -> bool:
        on_one_main = any(a == b for a, b in zip(manifolds[name], manifolds[other], strict=True))
        # The site file's own wiring: a backtest puts pumps that lie miles apart on one PLC.
        on_one_device = site.pumps[name].device is not None and homes[name] == homes[other]
        return on_one_main or on_one_device or other in station

    return tuple(other for other in site.pumps if other != name and is_near(other))


def _valves(
    site: Site, layout: Layout, influence: Influence, devices: Mapping[str, Collection[Signal]]
) -> dict[str, ValveLimits]:
    kinds, topology = {link.name: link.kind for link in layout.links}, Topology(layout)
    return {
        name: ValveLimits(
            device=_device_of(site, devices, "valve", name),
            setting=valve.setting,
            widest=valve.setting[kinds[name] in ("prv", "fcv", "pcv")] if valve.setting else "open",
            may_close=valve.may_close,
            max_moves=valve.max_moves,
            local=valve.local,
            bypasses=influence.bypassed.get(name, ()),
            pumps=tuple(pump for pump in topology.pumps_joined_to(name) if pump in site.pumps),
        )
        for name, valve in site.valves.items()
    }


def _sensors(
    site: Site,
    layout: Layout,
    influence: Influence,
    problem: Problem,
    topology: Topology,
    pumps: Mapping[str, PumpLimits],
    devices: Mapping[str, Collection[Signal]],
) -> dict[str, SensorLimits]:
    wired = {signal for signals in devices.values() for signal in signals}
    inlets = {link.name: link.start for link in layout.links if link.kind == "pump"}
    sensors = {}
    for name, response in influence.pressures.items():
        if Signal("sensor", name, "pressure_m") not in wired:
            continue
        node = layout.junctions[response.junction]
        low_m, rises_m, suction_of = problem.min_pressure_m.get(node), {}, {}
        for info, change_m in zip(layout.pumps, response.per_pump_m.tolist(), strict=True):
            if info.name not in pumps:
                continue
            at_inlet = node in (inlets[info.name], info.manifolds[0])
            on_its_main = node not in layout.customers and node in topology.suction_side(info.name)
            if at_inlet or (on_its_main and change_m < 0):
                suction_of[info.name] = max(-change_m, 0.0)
            elif change_m >= _USEFUL_RISE_M and not pumps[info.name].tankless_zone:
                rises_m[info.name] = change_m
        if low_m is None and suction_of and response.lowest_m > _CLEARLY_POSITIVE_M:
            low_m = 0.0  # a pump that is meant to have a flooded suction
        least_m = _USEFUL_SHARE * max(rises_m.values(), default=0.0)
        strongest = sorted(rises_m, key=rises_m.__getitem__, reverse=True)
        sensors[name] = SensorLimits(
            low_m=low_m,
            high_m=problem.max_pressure_m.get(node),
            rises_m={pump: rises_m[pump] for pump in strongest if rises_m[pump] >= least_m},
            suction_of=suction_of,
        )
    return sensors


def _fills_and_drains(
    site: Site, layout: Layout, inflow_m3s: Array
) -> tuple[dict[str, tuple[str, ...]], dict[str, tuple[str, ...]]]:
    """For each pump, the tanks that it fills (the main one first) and those that it drains."""
    felt_m3s = np.maximum(_FELT * abs(inflow_m3s).sum(axis=0), NO_FLOW_M3S)
    # A small or far tank takes little of any pump's flow, yet its best pumps are its fillers.
    best_m3s = np.maximum(inflow_m3s.max(axis=1, initial=0) / 3, NO_FLOW_M3S)
    fills, drains = {}, {}
    for k, info in enumerate(layout.pumps):
        if (pump := site.pumps.get(info.name)) is None:
            continue
        own = pump.local.tank if pump.local and not pump.local.invert else None
        effect = [(layout.tanks[i].name, i) for i in np.argsort(-inflow_m3s[:, k]).tolist()]
        fills[info.name] = tuple(
            tank
            for tank, i in effect
            if tank == own or inflow_m3s[i, k] >= min(felt_m3s[k], best_m3s[i])
        )
        drains[info.name] = tuple(
            tank for tank, i in effect if tank != own and inflow_m3s[i, k] <= -felt_m3s[k]
        )
    return fills, drains


def _level_control(
    pump: Pump, fills: tuple[str, ...], tanks: Mapping[str, TankLimits]
) -> LevelControl | None:
    """A bare drive needs level control even where the site file gives it none."""
    if pump.local or not fills or (tank := tanks[fills[0]]).span_m <= 0:
        return pump.local
    return LevelControl(
        tank=fills[0],
        on_below_m=tank.low_m + 0.4 * tank.span_m,
        off_above_m=tank.low_m + 0.9 * tank.span_m,
    )
