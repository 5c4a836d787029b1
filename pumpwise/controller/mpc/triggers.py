"""When a re-plan is due, by the plant's clock, and how deep it should search."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from pumpwise.config.overrides import Override
from pumpwise.controller.mpc.departures import has_grown_dearer, heads_for_guard, overrules_plan
from pumpwise.controller.scan.decide import Decision, drift
from pumpwise.controller.scan.handshake import waiting_since_s
from pumpwise.controller.scan.inputs import ActivePlan, Inputs
from pumpwise.controller.scan.rules import Rules
from pumpwise.controller.scan.state import ScanState, is_on

Effort = Literal["hurried", "routine", "deep"]

GROWN_DEARER = "the plan has grown dearer"
CLOCK_STEP_S = 60
_AT_ONCE_S = 60
_SOONEST = 1 / 3  # of the interval: slow causes, such as drift, do not call for re-plans faster
_LOOK_AGAIN_S = 240
_SETTLING_S = 900  # a burst of upsets gets one deep search after this, and not one each
_BETWEEN_SEARCHES_S = 3600  # at least, for plans that have grown dearer


def left_out(state: ScanState) -> tuple[str, ...]:
    """Devices that would not follow a plan."""
    reasons = (
        "lost",
        "no_permit",
        "blind",
        "cannot_protect",
        "read_only",
        "no_overrides",
        "pressure_loop",
    )
    return tuple(
        name
        for name, a in state.authority.items()
        if a.reason in reasons or name in state.taken_back
    )


def _running(state: ScanState) -> dict[str, bool]:
    return {name: is_on(link.value) for name, link in state.links.items()}


def _gains_a_day(rules: Rules, inputs: Inputs) -> bool:
    """Whether the next plan's end moves on, so that it has hours which no search has seen."""
    active_plan, least_s = inputs.active_plan, round(rules.control.horizon_h * 3600)
    return bool(
        active_plan
        and 0 < active_plan.plan.horizon_s - least_s <= inputs.time_s - active_plan.start_s
    )


@dataclass(frozen=True)
class _Picture:
    """What, on changing, makes the last plan the answer to the wrong question."""

    overrides: tuple[Override, ...]
    troubles: tuple[tuple[str, bool], ...]
    left_out: tuple[str, ...]
    ranges: tuple[tuple[str, bool, bool], ...]  # of pumps that are slow, or must not be
    losses: tuple[str, ...]
    weakened: tuple[str, ...]

    @staticmethod
    def of(state: ScanState, inputs: Inputs) -> "_Picture":
        return _Picture(
            tuple(entry for entry in inputs.overrides if not entry.ended(inputs.now)),
            tuple((name, is_on(link.value)) for name, link in state.links.items() if link.trouble),
            left_out(state),
            tuple(
                (name, bool(link.gives), link.needs_top_speed(inputs.time_s))
                for name, link in state.links.items()
            ),
            tuple(inputs.diagnosis.losses_m3s),
            tuple(state.weakened_s),
        )


class ReplanTrigger:
    """Decides when the MPC solves again: by the clock, and at once after an upset."""

    def __init__(self) -> None:
        self._picture: _Picture | None = None
        self._wanted = ""
        self._unswitched: dict[str, bool] = {}  # what has been on, or off, since the last re-plan
        self._asked_s = self._deep_s = self._retry_s = -inf
        self._searched_s = -inf  # the last deep search, even if a hurried plan has followed it
        self._searched: ActivePlan | None = None  # the plan that it found
        self._is_dearer = False  # the plan in force, than that one
        self._clock_s = 0.0  # the wall clock less the monotonic one, at the last re-plan

    def want(self, why: str) -> None:
        """Ask for a re-plan for a cause that a scan cannot see."""
        self._wanted = why

    def due(self, rules: Rules, decision: Decision, inputs: Inputs) -> tuple[str, Effort] | None:
        """Why a re-plan is due, and what kind."""
        self._unswitched = dict(self._unswitched.items() & _running(decision.state).items())
        if inputs.time_s < self._retry_s:
            return None
        if why := self._upset(decision, inputs):
            return why, "hurried"
        control, state, active_plan = rules.control, decision.state, inputs.active_plan
        since_s, interval_s = inputs.time_s - self._asked_s, control.replan_min * 60
        if self._waiting(rules, state):
            return "a station is ready to be taken over", "hurried"
        if self._deep_s == -inf and (control.deep_rounds or inputs.overrides):  # it prices them
            is_settled = inputs.time_s - self._searched_s >= _SETTLING_S
            if is_settled or inputs.overrides:
                return "to improve on a hurried plan", "deep"
        is_rested = inputs.time_s - self._searched_s >= _BETWEEN_SEARCHES_S
        if self._is_dearer and is_rested and control.deep_rounds:
            return GROWN_DEARER, "deep"
        deep = _gains_a_day(rules, inputs)
        if since_s >= interval_s:
            deep |= inputs.time_s - self._deep_s >= control.deep_every_h * 3600
            return "routine", "deep" if deep else "routine"
        if active_plan and (why := self._departure(rules, decision, active_plan, since_s)):
            return why, "deep" if deep else "routine"
        return None

    def _departure(
        self, rules: Rules, decision: Decision, active_plan: ActivePlan, since_s: float
    ) -> str:
        """How the plant has left the plan, if that cannot wait for the next one."""
        state, soonest_s = decision.state, _SOONEST * rules.control.replan_min * 60
        if since_s >= _AT_ONCE_S and (why := self._costly_switch(rules, decision, active_plan)):
            return why
        if not decision.setpoints:
            return ""
        if since_s >= soonest_s:
            if drift(rules, state, active_plan) > rules.control.drift_share:
                return "a level is far from the plan"
            if any(overrules_plan(rules, decision, n, active_plan) for n in decision.setpoints):
                return "the guard has departed from the plan"
        if since_s >= min(soonest_s, _LOOK_AGAIN_S) and heads_for_guard(rules, state, active_plan):
            return "a level is heading for the guard"
        return ""

    def overtaken(self, rules: Rules, decision: Decision, inputs: Inputs) -> bool:
        """True if an operator or a station is waiting for a plan that has not been asked for."""
        overrides = _Picture.of(decision.state, inputs).overrides
        changed = self._picture is not None and overrides != self._picture.overrides
        return changed or self._waiting(rules, decision.state)

    def _waiting(self, rules: Rules, state: ScanState) -> bool:
        return any(
            authority.reason == "no_plan" and waiting_since_s(rules, state, name) > self._asked_s
            for name, authority in state.authority.items()
        )

    def _costly_switch(self, rules: Rules, decision: Decision, active_plan: ActivePlan) -> str:
        """A switch after which the plan, if it were followed, could waste a start or need one."""
        state, next_s = decision.state, self._asked_s + rules.control.replan_min * 60
        for name in decision.setpoints:
            link, pump = state.links[name], rules.pumps.get(name)
            if pump is None or not pump.max_starts or link.since_s <= self._asked_s:
                continue
            if name in self._unswitched:  # only its feedback is new
                continue
            if overrules_plan(rules, decision, name, active_plan):
                return "the guard has departed from the plan"
            spent = len(link.recent_s(state.time_s or 0.0)) >= pump.max_starts
            if spent and link.value and not active_plan.value_at(name, next_s):
                return "a pump has had its last start for now"
        return ""

    def _upset(self, decision: Decision, inputs: Inputs) -> str:
        """What has changed since the last re-plan was asked for."""
        last, now = self._picture, _Picture.of(decision.state, inputs)
        if last is None:
            return self._wanted or "the daemon has started"
        if now.overrides != last.overrides:
            return "the overrides changed"
        if now != last:
            return "a pump, valve or station came or went"
        if abs(inputs.now.timestamp() - inputs.time_s - self._clock_s) > CLOCK_STEP_S:
            return "the clock was set"
        return self._wanted

    def asked(self, decision: Decision, inputs: Inputs, effort: Effort) -> None:
        """Take note of the plant as it was when a re-plan began."""
        self._picture, self._wanted = _Picture.of(decision.state, inputs), ""
        self._asked_s, self._clock_s = inputs.time_s, inputs.now.timestamp() - inputs.time_s
        self._unswitched, self._is_dearer = _running(decision.state), False
        if effort == "deep":
            self._searched_s = inputs.time_s
        if effort != "routine":
            self._deep_s = inputs.time_s if effort == "deep" else -inf

    def answered(self, active_plan: ActivePlan, effort: Effort) -> None:
        """Take note of a plan that will be followed.

        Routine re-plans only move the switches that there are. After a surprise, other runs may
        do much better, and only a search finds them."""
        if effort == "deep":
            self._searched = active_plan
        elif self._searched:
            self._is_dearer = has_grown_dearer(self._searched, active_plan)

    def again(self, not_before_s: float) -> None:
        """The last re-plan came to nothing."""
        self._asked_s, self._retry_s = -inf, not_before_s
