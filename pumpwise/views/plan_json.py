"""A plan as JSON, for `pumpwise plan --json` and the console."""

from dataclasses import asdict
from typing import Any

from pumpwise.planner.plan import Plan


def plan_json(plan: Plan) -> dict[str, Any]:
    return {
        "feasible": plan.feasible,
        "cost": round(plan.cost, 4),
        "costs": {name: round(cost, 4) for name, cost in plan.costs.items()},
        "energy_kwh": round(plan.energy_kwh, 3),
        "peak_kw": round(plan.peak_kw, 3),
        "resilience": plan.resilience and round(plan.resilience, 3),
        "shortfalls": [asdict(shortfall) for shortfall in plan.shortfalls],
        "start": plan.start and plan.start.isoformat(),
        "horizon_s": plan.horizon_s,
        "schedule": plan.schedule,
        "final_levels_m": {name: levels[-1] for name, levels in plan.trace.levels_m.items()},
        "seconds": round(plan.seconds, 2),
        "first_feasible_s": plan.first_feasible_s and round(plan.first_feasible_s, 2),
    }
