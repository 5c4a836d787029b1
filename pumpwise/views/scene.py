"""All that a set of charts is drawn from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from math import inf, isclose, isfinite

import numpy as np

from pumpwise.hydraulics.districts import districts
from pumpwise.hydraulics.layout import Layout, TankInfo
from pumpwise.hydraulics.plant import Array, Setting
from pumpwise.planner.plan import Plan
from pumpwise.planner.problem import Problem
from pumpwise.steps import Steps
from pumpwise.views.history import History, trace_steps
from pumpwise.views.page import Clock, Line, Span

Fills = Mapping[str, str]
"""The tank that gains most from each pump or valve, if any does."""

SAME_SPEED = 0.025  # readings are noisy, and plans trim speeds from hour to hour
DEAR_SHARE = 0.2  # of the range of prices, at its top


@dataclass(frozen=True, kw_only=True)
class Scene:
    """A history, a plan or both. Times are UTC seconds, or from midnight for a bare network."""

    layout: Layout
    problem: Problem  # gives the limits, even with no plan
    span_s: Span
    plan: Plan | None = None
    history: History = field(default_factory=History)
    now_s: float | None = None
    currency: str = ""
    fills: Fills = field(default_factory=dict)

    @property
    def origin_s(self) -> float:
        """When the plan begins."""
        return self.problem.start.timestamp() if self.problem.start else self.problem.clock_s

    @property
    def age_s(self) -> float:
        """How much of the plan is past."""
        return 0.0 if self.now_s is None else max(self.now_s - self.origin_s, 0.0)

    @property
    def tanks(self) -> list[TankInfo]:
        """By name, with T2 before T10."""
        return sorted(
            self.layout.tanks, key=lambda t: re.sub(r"\d+", lambda n: n[0].zfill(9), t.name)
        )

    @cached_property
    def kinds(self) -> dict[str, str]:
        return {link.name: link.kind for link in self.layout.links}

    @cached_property
    def districts(self) -> dict[str, int]:
        """Parted at pumps too."""
        return districts(self.layout, set(self.kinds.values()) - {"pump"})

    @cached_property
    def clock(self) -> Clock:
        site = self.problem.plant.site
        dear_s = _dear_s(self.prices[0][1], self.span_s[1]) if self.prices else []
        return Clock(
            site.timezone if site else None, span_s=self.span_s, now_s=self.now_s, dear_s=dear_s
        )

    @cached_property
    def prices(self) -> list[tuple[list[str], Steps]]:
        """Each distinct tariff with its pumps; first, the one with most of them."""
        groups: dict[Steps, list[str]] = {}
        for pump in self.layout.pumps:
            ahead = self.plan.trace.prices[pump.name] if self.plan else ()
            if steps := self.spliced(self.history.prices.get(pump.name), ahead):
                groups.setdefault(steps, []).append(pump.name)
        return sorted(((pumps, s) for s, pumps in groups.items()), key=lambda each: -len(each[0]))

    def spliced(self, past: Steps | None, ahead: tuple[float, ...]) -> Steps | None:
        """What earlier plans had, then one of this plan's series, within the span."""
        until_s = self.origin_s if self.plan else inf
        points = (
            [p for p in zip(past.times_s, past.values, strict=True) if p[0] < until_s]
            if past
            else []
        )
        if self.plan:
            steps = trace_steps(self.plan, ahead)
            points += zip((self.origin_s + t for t in steps.times_s), steps.values, strict=True)
        from_s, to_s = self.span_s
        before = [(from_s, value) for time_s, value in points if time_s <= from_s][-1:]
        points = before + [point for point in points if from_s < point[0] < to_s]
        return Steps.of(points) if points else None

    def planned(self, values: Array | tuple[float, ...], *, steps: bool = False) -> Line:
        """One of the plan's series, from now on."""
        assert self.plan is not None
        times_s = np.array(self.plan.trace.times_s, dtype=float)
        first = max(int(np.searchsorted(times_s, self.age_s, side="right")) - 1, 0)
        x, y = (self.origin_s + times_s[first:]).tolist(), list(values[first:])
        return Line("Planned", x, y, "solid" if self.now_s is None else "dashed", steps)

    def events(self, link: str) -> list[tuple[float, Setting]]:
        """The plan for a link from now on, less the changes that nobody would notice."""
        assert self.plan is not None
        kept: list[tuple[float, Setting]] = []
        for time_s, value in self.plan.schedule[link]:
            if time_s <= self.age_s:
                kept = [(self.age_s, value)]
            elif not _alike(value, kept[-1][1]):
                kept.append((time_s, value))
        return kept

    def when(self, plan_s: float) -> str:
        """A moment of the plan in local time, with its day if that is not the present one."""
        site = self.problem.plant.site
        now, then = (
            datetime.fromtimestamp(self.origin_s + s, site.tz if site else UTC)
            for s in (self.age_s, plan_s)
        )
        if then.date() == now.date():
            return f"{then:%H:%M}"
        return f"{then:%a %H:%M}" if site else f"{then:%H:%M} day {then.day}"


def _alike(a: Setting, b: Setting) -> bool:
    if isinstance(a, str) or isinstance(b, str):
        return a == b
    return isclose(a, b, rel_tol=SAME_SPEED)


def _dear_s(prices: Steps, end_s: float) -> list[Span]:
    known = [price for price in prices.values if isfinite(price)] or [0.0]
    low, high = min(known), max(known)
    ends_s = (*prices.times_s[1:], end_s)
    return [
        (from_s, to_s)
        for from_s, to_s, price in zip(prices.times_s, ends_s, prices.values, strict=True)
        if price > high - DEAR_SHARE * (high - low)
    ]
