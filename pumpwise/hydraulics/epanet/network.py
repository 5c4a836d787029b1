"""A plant whose physics is an EPANET network."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from pumpwise.errors import InputError, require_name
from pumpwise.hydraulics.epanet.alterations import add_tap, roughen_pipes, wear_pump
from pumpwise.hydraulics.epanet.binding import Buffer, ToolkitError, en
from pumpwise.hydraulics.epanet.demand_zones import ZoneDemand, zone_junctions
from pumpwise.hydraulics.epanet.layout_reader import survey
from pumpwise.hydraulics.epanet.project import open_project, release_links
from pumpwise.hydraulics.epanet.skeleton import skeletonise
from pumpwise.hydraulics.epanet.soundness import Residual
from pumpwise.hydraulics.epanet.subnetwork import carve
from pumpwise.hydraulics.epanet.timekeeper import Timekeeper, Timelines
from pumpwise.hydraulics.epanet.timetable import Facts
from pumpwise.hydraulics.epanet.timetable_reader import read_timetable
from pumpwise.hydraulics.inflow_bias import Bias
from pumpwise.hydraulics.layout import Layout
from pumpwise.hydraulics.plant import Array, Setting, State
from pumpwise.hydraulics.spec import Extent, PlantSpec

_FOR_EVER_S = 2**31 - 1
_LONGEST_STEP_S = 86400
_INSIDE_M = 1e-3  # EPANET treats a tank within 0.15 mm of a limit as full or empty
_ROUNDING_M = 1e-9
_REOPENING_M = 3e-3
_STALLED_LPS = 0.1
_ACCURACY = 1e-3
# From a near solution, plain Newton steps converge in a few trials, as long as pumps and valves
# are not switched on the evidence of unfinished ones. Where that fails, EPANET's way is tried.
_NEAR = {en.TRIALS: 80, en.UNBALANCED: 0, en.DAMPLIMIT: _ACCURACY, en.CHECKFREQ: 1000}
_AFRESH = {en.TRIALS: 200, en.UNBALANCED: 10, en.DAMPLIMIT: 0.01, en.CHECKFREQ: 2}


class Network:
    """See `Plant` for what each method does."""

    def __init__(self, path: Path, spec: PlantSpec) -> None:
        self._path, self._precise = path, spec.precise
        self._ph = ph = open_project(path, spec.site.network_text if spec.site else None)
        try:
            layout = survey(ph, spec.scheduled)
            freed = set(spec.scheduled)
            if spec.extent:
                freed |= {link.name for link in layout.links} - spec.extent.links
            timetable = read_timetable(ph, path, freed, is_site=spec.site is not None)
            zones = zone_junctions(spec.site, layout)
            self._zones = {name: ZoneDemand(ph, nodes) for name, nodes in zones.items()}
            roughen_pipes(ph, spec.pipe_capacity)
            if spec.extent:
                layout = self._carve(spec.extent, spec.scheduled)
            if spec.skeleton is not None:
                layout = self._skeletonise(layout, spec.skeleton, spec)
            self._links = {link.name: (k, link.kind) for k, link in enumerate(layout.links, 1)}
            for name in spec.scheduled:
                require_name(name, self._links, "pump, valve or pipe", path, "")
                if self._links[name][1] == "cv":
                    cause = f'pipe "{name}" has a check valve, so it cannot be scheduled'
                    raise InputError(cause, path, mend="Name a valve or a plain pipe.")
        except InputError:
            en.deleteproject(ph)
            raise
        self.layout = replace(layout, zones=tuple(zones))
        self.time_s, self.converged = 0, True
        release_links(ph, {self._links[name][0] for name in spec.scheduled})
        self._timekeeper = (
            Timekeeper(ph, timetable) if timetable.controls or timetable.rules else None
        )
        self._demands_set_for = -1
        self._given: dict[str, Setting] = {}
        self._tanks = [en.getnodeindex(ph, tank.name) for tank in layout.tanks]
        self._tank_at = np.array(self._tanks, dtype=int) - 1
        self._source_at = np.array([en.getnodeindex(ph, n) for n in layout.sources], dtype=int) - 1
        self._pumps = [self._links[pump.name][0] for pump in layout.pumps]
        self._constant_power = [
            (pump.name, link)
            for pump, link in zip(layout.pumps, self._pumps, strict=True)
            if en.getpumptype(ph, link) == en.CONST_HP
        ]
        self._floors_m = np.array([en.getnodevalue(ph, n, en.ELEVATION) for n in self._tanks])
        self._lowest_m = np.array([tank.min_m + _INSIDE_M for tank in layout.tanks])
        self._highest_m = np.array([tank.max_m - _INSIDE_M for tank in layout.tanks])
        self._has_range = (self._lowest_m < self._highest_m).tolist()
        self._steady_m = [np.nan] * len(self._tanks)  # the levels that `steady` last set
        self._pump_at = np.array(self._pumps, dtype=int) - 1
        self._bias = Bias(layout, spec.gains)
        self._bias_m3s = np.zeros(len(self._tanks))  # in the last solution
        self._leaked_m3 = [0.0] * len(self._tanks)  # from full tanks, and not yet taken off
        drives = spec.site.pumps if spec.site else {}
        self._efficiency = np.array(
            [
                spec.pump_efficiency.get(pump.name, 1.0)
                * (drives[pump.name].drive_efficiency if pump.name in drives else 1.0)
                for pump in layout.pumps
            ]
        )
        self._nodes = Buffer(en.getcount(ph, en.NODECOUNT))
        self._demands = Buffer(len(self._nodes.values))
        self._flows = Buffer(len(layout.links))
        self._restate_tops()
        for name in spec.spilling:
            en.setnodevalue(ph, en.getnodeindex(ph, name), en.CANOVERFLOW, 1)
        for name, share in spec.pump_head.items():
            if not wear_pump(ph, link := self._links[name][0], share):
                self._efficiency[self._pumps.index(link)] *= share
        self._taps = {name: add_tap(ph, name) for name in spec.extent.tapped} if spec.extent else {}
        if spec.precise:
            en.setoption(ph, en.ACCURACY, min(en.getoption(ph, en.ACCURACY), _ACCURACY))
            self._iterate(_NEAR)
        self._accuracy = en.getoption(ph, en.ACCURACY)
        en.settimeparam(ph, en.DURATION, _FOR_EVER_S)
        en.settimeparam(ph, en.REPORTSTEP, _LONGEST_STEP_S)
        en.openH(ph)
        en.initH(ph, en.NOSAVE)
        self._join(0, {})

    def _carve(self, extent: Extent, scheduled: Collection[str]) -> Layout:
        ph = self._ph
        self._supplier_floors_m = {
            name: en.getnodevalue(ph, en.getnodeindex(ph, name), en.ELEVATION)
            for name in extent.suppliers
        }
        carve(ph, extent)
        layout = survey(ph, scheduled)
        for zone in self._zones.values():
            zone.narrow(set(layout.junctions))
        return layout

    def _skeletonise(self, layout: Layout, junctions: Collection[str], spec: PlantSpec) -> Layout:
        for zone in self._zones.values():
            zone.detach()
        kept = {*junctions, *(spec.extent.tapped if spec.extent else ())}
        return skeletonise(self._ph, layout, kept, {*spec.scheduled, *layout.automatic})

    def _restate_tops(self) -> None:
        """EPANET shuts a tank only at exactly its top, and refuses a level a rounding above it.
        A top that is set the way levels are set has the same rounding."""
        for i, tank in enumerate(self.layout.tanks):
            if tank.max_m > tank.min_m + _ROUNDING_M:
                self._set_level(i, (tank.min_m + tank.max_m) / 2)
                en.setnodevalue(self._ph, self._tanks[i], en.MAXLEVEL, tank.max_m)
                self._set_level(i, tank.initial_m)

    def start(self, time_s: int, levels_m: Mapping[str, float]) -> None:
        for i, tank in enumerate(self.layout.tanks):
            self._set_level(i, levels_m.get(tank.name, tank.initial_m))
        self._steady_m = [np.nan] * len(self._tanks)
        self._leaked_m3 = [0.0] * len(self._tanks)
        en.initH(self._ph, en.INITFLOW)
        en.settimeparam(self._ph, en.HTIME, time_s)
        self.time_s = time_s
        self._given.clear()
        self._join(time_s, self._facts(self._levels_m()))

    def timed_changes(self, time_s: int, horizon_s: int) -> Timelines:
        """What timers and the clock will do to unscheduled links, were the levels to stay put."""
        keeper = self._timekeeper
        return keeper.foresee(time_s, horizon_s, self._facts(self._levels_m())) if keeper else {}

    def _join(self, time_s: int, facts: Facts) -> None:
        """Put the links that nobody has set as the file's controls and rules have left them."""
        if self._timekeeper:
            for link, value in self._timekeeper.join(time_s, facts).items():
                if link not in self._given:
                    self._apply(link, value)

    def _facts(self, levels_m: Array) -> Facts:
        """What the rules may ask about, as far as it is known without a solution."""
        tanks = zip(self.layout.tanks, levels_m.tolist(), strict=True)
        facts = {("level", tank.name): level_m for tank, level_m in tanks}
        for link, value in self._given.items():
            is_valve = self._links[link][1] not in ("pump", "pipe", "gpv")
            facts["closed", link] = value == "closed" or (value == 0 and not is_valve)
        return facts

    def _set_level(self, i: int, level_m: float) -> None:
        tank = self.layout.tanks[i]
        level_m = min(max(level_m, tank.min_m + _ROUNDING_M), tank.max_m)
        if tank.max_m > tank.min_m + _ROUNDING_M:
            en.setnodevalue(self._ph, self._tanks[i], en.TANKLEVEL, level_m)

    def set(self, link: str, value: Setting) -> None:
        self._given[link] = value
        self._apply(link, value)

    def _apply(self, link: str, value: Setting) -> None:
        index, kind = self._links[link]
        if isinstance(value, str):
            en.setlinkvalue(self._ph, index, en.STATUS, value == "open")
        elif kind in ("pipe", "gpv") or (kind == "pump" and not value):
            # A speed of 0 would not close a pump that a full tank has already shut.
            en.setlinkvalue(self._ph, index, en.STATUS, value > 0)
        else:
            en.setlinkvalue(self._ph, index, en.SETTING, value)

    def setting(self, link: str) -> Setting:
        index, kind = self._links[link]
        value = float(en.getlinkvalue(self._ph, index, en.SETTING))
        if kind == "pump":
            return (
                value if en.getlinkvalue(self._ph, index, en.PUMP_STATE) != en.PUMP_CLOSED else 0.0
            )
        if kind not in ("pipe", "cv", "gpv") and value > 0:
            return value
        # PUMP_STATE gives any link's full status, which tells "closed" from "shut by a full tank".
        closed = en.getlinkvalue(self._ph, index, en.PUMP_STATE) == en.PUMP_CLOSED
        return "closed" if closed else "open"

    def set_demand(self, zone: str, flow_m3s: float | None) -> None:
        self._zones[zone].held_m3s = flow_m3s
        self._demands_set_for = -1

    def pattern_demand_m3s(self, zone: str, time_s: float) -> float:
        return self._zones[zone].pattern_m3s(self.layout.pattern_index(time_s))

    def set_bias(self, tank: str, inflow_m3s: float) -> None:
        self._bias.set(tank, inflow_m3s)

    def set_supplier(self, node: str, level_m: float) -> None:
        """Set the level of a tank that this part draws from, or the pressure of a junction."""
        head_m = self._supplier_floors_m[node] + level_m
        en.setnodevalue(self._ph, en.getnodeindex(self._ph, node), en.ELEVATION, head_m)

    def set_tapped(self, junction: str, inflow_m3s: float) -> None:
        """Set the flow that other parts add at a junction; what they draw is negative."""
        en.setpatternvalue(self._ph, self._taps[junction], 1, -inflow_m3s)

    def solve(self) -> State:
        self._run()
        return self._state(self._levels_m())

    def steady(self, time_s: int, levels_m: Array, shut: Collection[int] = ()) -> State:
        ph = self._ph
        if time_s != self.time_s:
            en.settimeparam(ph, en.HTIME, time_s)
            self.time_s = time_s
        inside = np.minimum(np.maximum(levels_m, self._lowest_m), self._highest_m).tolist()
        for i in shut:
            inside[i] = self.layout.tanks[i].max_m
        for i, (level_m, old_m) in enumerate(zip(inside, self._steady_m, strict=True)):
            if level_m != old_m and self._has_range[i]:
                en.setnodevalue(ph, self._tanks[i], en.TANKLEVEL, level_m)
        self._steady_m = inside
        if self._timekeeper:
            self._join(time_s, self._facts(levels_m))
        for name, link in self._constant_power:
            # Once at no flow, such a pump stays there unless it is started again.
            if (speed := self._given.get(name)) and en.getlinkvalue(
                ph, link, en.FLOW
            ) < _STALLED_LPS:
                self.set(name, 0.0)
                self.set(name, speed)
        self._run()
        return self._state(levels_m)

    def _run(self) -> None:
        index = self.layout.pattern_index(self.time_s)
        if index != self._demands_set_for:
            for zone in self._zones.values():
                zone.apply(index)
            self._demands_set_for = index
        try:
            en.runH(self._ph)
            if self._precise:
                self._insist()
        except ToolkitError as error:
            raise UnsolvableError(
                f"EPANET cannot solve the network ({error})",
                self._path,
                f"{self.time_s % 86400 / 3600:.2f} h into its day",
                "Look for parts that a closed link or a valve cuts off from every source.",
            ) from None

    def _insist(self) -> None:
        ph = self._ph
        self.converged = en.getstatistic(ph, en.ITERATIONS) <= _NEAR[en.TRIALS]
        if not self.converged:
            self._forget_flows()
            self._iterate(_AFRESH)
            en.runH(ph)
            self.converged = en.getstatistic(ph, en.ITERATIONS) <= _AFRESH[en.TRIALS]
            self._iterate(_NEAR)

    def _forget_flows(self) -> None:
        """Flows that have run wild would spoil every later solution that starts from them."""
        en.initH(self._ph, en.INITFLOW)
        en.settimeparam(self._ph, en.HTIME, self.time_s)
        for link, value in list(self._given.items()):
            self.set(link, value)
        self._join(self.time_s, self._facts(self._levels_m()))

    def _iterate(self, options: Mapping[int, float]) -> None:
        for option, value in options.items():
            en.setoption(self._ph, option, value)

    def _levels_m(self) -> Array:
        en.getnodevalues(self._ph, en.HEAD, self._nodes.raw)
        levels_m: Array = self._nodes.values[self._tank_at] - self._floors_m
        return levels_m

    def _state(self, levels_m: Array) -> State:
        ph, nodes, value = self._ph, self._nodes, en.getlinkvalue
        en.getnodevalues(ph, en.DEMAND, self._demands.raw)
        inflow_m3s = self._demands.values[self._tank_at] / 1000
        source_flow_m3s = self._demands.values[self._source_at] / -1000
        en.getnodevalues(ph, en.PRESSURE, nodes.raw)
        en.getlinkvalues(ph, en.FLOW, self._flows.raw)
        flows_lps = self._flows.values[self._pump_at]
        power_kw = [
            value(ph, k, en.ENERGY) if lps else 0.0
            for k, lps in zip(self._pumps, flows_lps.tolist(), strict=True)
        ]
        flows_m3s = flows_lps / 1000
        self._bias_m3s = self._bias.at(inflow_m3s, flows_m3s)
        return State(
            levels_m,
            inflow_m3s + self._bias_m3s,
            flows_m3s,
            power_kw / self._efficiency,
            nodes.values[: len(self.layout.junctions)].copy(),
            source_flow_m3s,
        )

    def residual(self) -> Residual:
        """How well the last solution holds. Ask straight after solving."""
        demands_lps = self._demands.values
        return Residual(
            converged=en.getstatistic(self._ph, en.RELATIVEERROR) <= self._accuracy,
            lost_m3s=-float(demands_lps.sum()) / 1000,
            moved_m3s=float(np.abs(demands_lps).sum()) / 2000,
            lowest_pressure_m=float(self._nodes.values.min()),
        )

    def advance(self, most_s: int) -> int:
        if keeper := self._timekeeper:
            most_s = min(most_s, keeper.next_s - self.time_s)
        step = self.layout.pattern_step_s
        to_pattern_s = step - (self.time_s + self.layout.pattern_start_s) % step
        en.settimeparam(self._ph, en.HYDSTEP, min(most_s, to_pattern_s))
        taken_s = int(en.nextH(self._ph))
        self.time_s += taken_s
        for i, bias_m3s in enumerate(self._bias_m3s.tolist()):
            self._add_water(i, bias_m3s * taken_s)
        if keeper and self.time_s >= keeper.next_s:
            for link, value in keeper.reach(self.time_s, self._facts(self._levels_m())).items():
                self._apply(link, value)
        return taken_s

    def _add_water(self, i: int, added_m3: float) -> None:
        """EPANET does not stop for a tank that would fill within half a second, and loses all that
        flows into it for the rest of the step. So a level is never left just below the top."""
        tank = self.layout.tanks[i]
        level_m = en.getnodevalue(self._ph, self._tanks[i], en.HEAD) - self._floors_m.item(i)
        if added_m3 or self._leaked_m3[i]:
            volume_m3 = tank.volume_m3(level_m) + added_m3 - self._leaked_m3[i]
            level_m, self._leaked_m3[i] = tank.level_m(volume_m3), 0.0
            if level_m > tank.max_m - _REOPENING_M:
                self._leaked_m3[i] = max(tank.volume_m3(tank.max_m) - volume_m3, 0.0)
                level_m = tank.max_m
            self._set_level(i, level_m)
        elif level_m > tank.max_m - _ROUNDING_M:
            self._set_level(i, tank.max_m)  # exactly, or it may not shut

    def flows_m3s(self) -> Array:
        return self._flows.values / 1000

    def lift_m(self, pump: str) -> float:
        """The head that a pump adds in the last solution."""
        return -float(en.getlinkvalue(self._ph, self._links[pump][0], en.HEADLOSS))

    def demands_m3s(self) -> Array:
        en.getnodevalues(self._ph, en.DEMANDFLOW, self._nodes.raw)
        return self._nodes.values[: len(self.layout.junctions)] / 1000

    def close(self) -> None:
        if self._ph is not None:
            en.closeH(self._ph)
            en.deleteproject(self._ph)
            self._ph = None


class UnsolvableError(InputError):
    """EPANET found no solution for one state of the network."""
