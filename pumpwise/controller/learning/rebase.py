"""When the model changes, take out of the estimator what the new model itself explains."""

from dataclasses import replace

import numpy as np

from pumpwise.calibration.history import History
from pumpwise.config.signals import Signal
from pumpwise.controller.estimation.disturbance import TankError
from pumpwise.controller.estimation.evidence import Evidence
from pumpwise.controller.estimation.observer import Estimates
from pumpwise.controller.site_model import SiteModel

_SAME_MERIT = 0.02


def rebased_estimates(
    learnt: Estimates, old: SiteModel, new: SiteModel, history: History
) -> Estimates:
    """Each tank's bias loses what the pumps' new flows account for, so that a leak stays in it.

    The shares of flows are learnt afresh. The spread of the error, which sets margins, is kept.
    """
    memory_s = new.site.control.bias_h * 3600
    duties = np.array([_recent_duty(history, pump.name, memory_s) for pump in new.layout.pumps])
    explained_m3s = (new.influence.inflow_m3s - old.influence.inflow_m3s) @ duties
    errors = {}
    for tank, part_m3s in zip(new.layout.tanks, explained_m3s.tolist(), strict=True):
        if error := learnt.errors.get(tank.name):
            least_m3s, most_m3s = sorted((0.0, error.bias_m3s))
            bias_m3s = min(max(error.bias_m3s - part_m3s, least_m3s), most_m3s)
            errors[tank.name] = TankError(bias_m3s=bias_m3s, variance_m6=error.variance_m6)
    return replace(learnt, errors=errors)


def rebase_habits(evidence: Evidence, old: SiteModel, new: SiteModel) -> None:
    """Restate what each pump's meters usually read as a share of the new model's figures."""
    figures = {
        "flow_m3s": (old.influence.top_m3s, new.influence.top_m3s),
        "power_kw": (old.influence.top_kw, new.influence.top_kw),
    }
    for k, pump in enumerate(new.layout.pumps):
        for field, (was, now) in figures.items():
            habit = evidence.meters.get(str(Signal("pump", pump.name, field)))
            if habit and was[k] > 0 and now[k] > 0:
                habit.ratio *= float(was[k] / now[k])


def changes_merit(old: SiteModel, new: SiteModel) -> bool:
    """Whether some pump's energy per cubic metre differs enough for another to be the better."""
    was, now = old.influence, new.influence
    return not np.allclose(now.top_kw * was.top_m3s, was.top_kw * now.top_m3s, rtol=_SAME_MERIT)


def _recent_duty(history: History, pump: str, memory_s: float) -> float:
    """The share of the time for which a pump has lately run."""
    for field in ("running", "speed"):
        if (values := history.get("pump", pump, field)) is not None:
            weights = np.exp((history.times_s - history.times_s[-1]) / memory_s)
            return float(np.average(values > 0, weights=weights))
    return 0.0
