"""The flows that the plant should have, by its meters and its model, and their tolerances."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from pumpwise.config.signals import Signal
from pumpwise.controller.estimation.shadow_model import ShadowModel
from pumpwise.controller.influence import TankGroup
from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.state import ScanState
from pumpwise.controller.site_model import SiteModel
from pumpwise.hydraulics.plant import Array, State

# Tolerances, as shares of a flow. Each covers a healthy plant on a model that is years old.
METER_ERROR = 0.04
_PUMP_CURVE = 0.25
_FORECAST = 0.5
_SHARED_METER = 0.25  # one meter for customers of several groups
_GRAVITY = 0.3  # flows that only differences of head decide
_HEAD_ERROR_M = 0.5
_WHOLE = 0.9  # a group that serves this share of a zone has its meter to itself
NO_FLOW = 0.1  # of a pump's modelled flow
_ODD_DEMAND = 0.2  # of a zone's forecast
_WILD = 2.5  # times it
_WILD_DEMAND = 20  # times a zone's mean


@dataclass(frozen=True, kw_only=True)
class GroupFlows:
    """The net inflow of a group of tanks."""

    inflow_m3s: float
    tolerance_m3s: float
    doubt_m3s: float  # of pumps that may be delivering nothing
    usual_demand_m3s: float
    meters_m3s: Mapping[str, float]  # by signal: what each meter adds to the inflow
    zone_shares: Mapping[str, tuple[float, float]]  # by meter: its share, and part of the tolerance


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """What one scan's readings are held against. Arrays follow the layout's order."""

    model: State  # at the pumps' seen speeds and the metered demands
    demand_m3s: Array
    forecast_m3s: Array
    odd_m3s: Array  # how far a meter is above its forecast, if so far off that it may be false
    pump_flow_m3s: Array  # metered, where it is believed
    pump_tolerance_m3s: Array
    inflow_m3s: Array  # [tank]
    tolerance_m3s: Array  # [tank]
    groups: tuple[GroupFlows, ...]


class Reconciler:
    """Combines the meters that are believed with the model. Close it when done."""

    def __init__(self, model: SiteModel) -> None:
        self._model, self._shadow = model, ShadowModel(model.site)
        layout, influence = model.layout, model.influence
        self._mean_demand_m3s = self._shadow.mean_demand_m3s()
        self._shares = [
            np.clip(-influence.idle_per_demand[group.tanks].sum(axis=0), 0, 1)
            for group in influence.groups
        ]
        # What the network file's own controls do with a pump is only a guess.
        guessed = set(layout.automatic).difference(model.site.pumps)
        self._unscheduled_m3s = np.array(
            [pump.design_flow_m3s if pump.name in guessed else 0.0 for pump in layout.pumps]
        )
        self._pump_meters = [str(Signal("pump", pump.name, "flow_m3s")) for pump in layout.pumps]
        self._zone_meters = [str(Signal("zone", zone, "demand_m3s")) for zone in layout.zones]
        self._last_m3s = np.zeros(len(layout.pumps))

    def expect(
        self,
        context: ScanContext,
        state: ScanState,
        forecast_m3s: Mapping[str, float],
        levels_m: Array,
        failed: Collection[str],
    ) -> Expectation | None:
        """Return the flows of this scan, or None if the model has no solution for it."""
        influence = self._model.influence
        forecast = self._shadow.demands_m3s(context, forecast_m3s)
        demand, demand_metered = self._demands(context, forecast, failed)
        settings = {
            name: link.value if link.seen is None else link.seen
            for name, link in state.links.items()
        }
        for name, pump in context.rules.pumps.items():
            if state.contacts[pump.device].lost and name not in context.rules.pressure_loops:
                settings[name] = 0.0  # it may be dead, so no estimate counts on its water
        if (model := self._shadow.solve(context, settings, demand, levels_m)) is None:
            return None
        flows, pump_tolerance, doubt, metered = self._pumps(context, state, model, failed)
        extra, more = flows - model.pump_flow_m3s, demand - self._shadow.solved_demand_m3s
        demand_tolerance = np.where(demand_metered, METER_ERROR * demand, _FORECAST * abs(demand))
        inflow = (
            model.inflow_m3s + influence.inflow_per_flow @ extra + influence.idle_per_demand @ more
        )
        tolerance = (
            abs(influence.inflow_per_flow) @ (pump_tolerance + doubt)
            + abs(influence.idle_per_demand) @ np.maximum(demand_tolerance, _SHARED_METER * demand)
            + _GRAVITY * abs(model.inflow_m3s)
            + _HEAD_ERROR_M * influence.conductance_m2s
        )
        groups = []
        for group, shares in zip(influence.groups, self._shares, strict=True):
            signs = group.pump_signs
            shared = np.where(shares < _WHOLE, _SHARED_METER * demand, 0.0)
            meters = {
                self._pump_meters[k]: signs[k] * flows[k] for k in np.flatnonzero(metered * signs)
            }
            zone_tolerance, zone_shares = shares * np.maximum(demand_tolerance, shared), {}
            for z in np.flatnonzero(demand_metered * shares):
                zone_shares[self._zone_meters[z]] = float(shares[z]), float(zone_tolerance[z])
                meters[self._zone_meters[z]] = -shares[z] * demand[z]
            flows_of_group = GroupFlows(
                inflow_m3s=float(
                    model.inflow_m3s[group.tanks].sum() + signs @ extra - shares @ more
                ),
                tolerance_m3s=float(
                    abs(signs) @ pump_tolerance
                    + zone_tolerance.sum()
                    + _GRAVITY * abs(self._gravity_m3s(group, model))
                ),
                doubt_m3s=float(abs(signs) @ doubt),
                usual_demand_m3s=float(shares @ self._mean_demand_m3s),
                meters_m3s={signal: float(flow) for signal, flow in meters.items()},
                zone_shares=zone_shares,
            )
            groups.append(flows_of_group)
            if len(group.tanks) == 1:
                inflow[group.tanks] = flows_of_group.inflow_m3s
                tolerance[group.tanks] = flows_of_group.tolerance_m3s + flows_of_group.doubt_m3s
            else:
                tolerance[group.tanks] += abs(signs) @ self._unscheduled_m3s
        # The groups' flows keep such a pump's water, since the level's vote on it needs that.
        dry = [pump.name in context.inputs.diagnosis.no_flow for pump in self._model.layout.pumps]
        inflow -= influence.inflow_per_flow @ (flows * dry)
        return Expectation(
            model=model,
            demand_m3s=demand,
            forecast_m3s=forecast,
            odd_m3s=(demand - forecast) * (abs(demand - forecast) > _ODD_DEMAND * abs(forecast)),
            pump_flow_m3s=flows,
            pump_tolerance_m3s=pump_tolerance + doubt,
            inflow_m3s=inflow,
            tolerance_m3s=tolerance,
            groups=tuple(groups),
        )

    def close(self) -> None:
        """Free the model."""
        self._shadow.close()

    def _demands(
        self, context: ScanContext, forecast_m3s: Array, failed: Collection[str]
    ) -> tuple[Array, Array]:
        demand_m3s, metered = forecast_m3s.copy(), np.zeros(len(forecast_m3s))
        for z, zone in enumerate(self._model.layout.zones):
            reading = context.number("zone", zone, "demand_m3s")
            most_m3s = _WILD_DEMAND * max(self._mean_demand_m3s[z], forecast_m3s[z])
            if (
                reading is not None
                and abs(reading) <= most_m3s
                and self._zone_meters[z] not in failed
            ):
                demand_m3s[z], metered[z] = max(reading, 0.0), 1
        return demand_m3s, metered

    def _pumps(
        self, context: ScanContext, state: ScanState, model: State, failed: Collection[str]
    ) -> tuple[Array, Array, Array, Array]:
        """Each pump's flow, its tolerance, its doubt, and 1 where it is metered."""
        flows_m3s, top_m3s = model.pump_flow_m3s.copy(), self._model.influence.top_m3s
        tolerance_m3s = _PUMP_CURVE * abs(flows_m3s) + self._unscheduled_m3s
        doubt_m3s, metered = np.zeros(len(flows_m3s)), np.zeros(len(flows_m3s))
        for k, pump in enumerate(self._model.layout.pumps):
            if (link := state.links.get(pump.name)) is None:
                continue
            reading = context.number("pump", pump.name, "flow_m3s")
            if link.seen_s != context.time_s:
                doubt_m3s[k] = top_m3s[k]
            elif not link.seen:
                continue
            elif reading is None or self._pump_meters[k] in failed:
                # Near its shut-off head a little wear takes much of a pump's flow.
                tolerance_m3s[k] = _PUMP_CURVE * max(flows_m3s[k], top_m3s[k])
            elif reading <= NO_FLOW * flows_m3s[k]:
                doubt_m3s[k], tolerance_m3s[k] = flows_m3s[k], 0.0
            elif reading <= _WILD * max(flows_m3s[k], top_m3s[k]):
                flows_m3s[k], tolerance_m3s[k], metered[k] = reading, METER_ERROR * reading, 1
        # Nobody knows when in the last scan a flow changed.
        change_m3s = abs(model.pump_flow_m3s - self._last_m3s)
        self._last_m3s = model.pump_flow_m3s
        return flows_m3s, tolerance_m3s + change_m3s, doubt_m3s, metered

    def _gravity_m3s(self, group: TankGroup, model: State) -> float:
        if not group.junctions:
            return 0.0
        drawn_m3s = self._shadow.junction_demands_m3s[group.junctions].sum()
        pumped_m3s = group.pump_signs @ model.pump_flow_m3s
        return float(model.inflow_m3s[group.tanks].sum() + drawn_m3s - pumped_m3s)
