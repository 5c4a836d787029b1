"""Alarms that come with a plan."""

from pumpwise.controller.mpc.formulation import ReplanRequest
from pumpwise.controller.scan.state import Alarm
from pumpwise.planner.plan import Plan, Shortfall

_SLIGHT = 0.1  # of a band


def _is_slight(request: ReplanRequest, shortfall: Shortfall) -> bool:
    """Whether a plan only ends a little under its target, which later plans have time to mend."""
    tank = request.basis.model.rules.tanks.get(shortfall.asset)
    is_end = shortfall.limit == "tank_end_low"
    return is_end and tank is not None and shortfall.amount < _SLIGHT * tank.span_m


def plan_alarms(request: ReplanRequest, plan: Plan) -> tuple[Alarm, ...]:
    found = []
    if shortfalls := [each for each in plan.shortfalls if not _is_slight(request, each)]:
        order = ("supply", "pressure", "equipment", "quality")
        worst = min(shortfalls, key=lambda shortfall: order.index(shortfall.rank))
        others = len(shortfalls) - 1
        cause = f"The plan cannot meet every limit. {worst.message}"
        cause += f" ({others} more)" if others else ""
        advice = "It is the best that was found. Return a pump to service, or ease a limit."
        found.append(Alarm("shortfall", "medium", cause, advice))
    if request.price_notes:
        advice = "Check the source of prices. The bill may suffer; supply will not."
        found.append(Alarm("prices", "medium", " ".join(request.price_notes), advice))
    if request.solar_notes:
        advice = "Check the forecast's source. The bill may suffer; supply will not."
        found.append(Alarm("solar", "low", " ".join(request.solar_notes), advice))
    passed_over = [
        f"{zone} uses its {outlook.source} forecast ({refusal})."
        for zone, outlook in request.outlooks.items()
        if outlook.source != "plc"
        for refusal in outlook.refusals
    ]
    if passed_over:
        found.append(Alarm("demand", "low", " ".join(passed_over), "Check the forecast's source."))
    return tuple(found)
