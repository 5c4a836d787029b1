"""Changes to an open project: rougher pipes, worn pumps, and taps for flows from outside it."""

from collections.abc import Mapping

import numpy as np

from pumpwise.hydraulics.epanet.binding import Buffer, en
from pumpwise.hydraulics.epanet.project import Project, curve_points


def roughen_pipes(project: Project, capacities: Mapping[str, float]) -> None:
    """Make each of these pipes pass a share of its flow at the same loss of head."""
    for name, capacity in capacities.items():
        link = en.getlinkindex(project, name)
        # Length scales friction alike under every head-loss formula.
        length_m = en.getlinkvalue(project, link, en.LENGTH)
        en.setlinkvalue(project, link, en.LENGTH, length_m / capacity**1.852)


def wear_pump(project: Project, link: int, share: float) -> bool:
    """Scale a pump's head curve, and say whether it has one. If not, its power is scaled."""
    points = curve_points(project, int(en.getlinkvalue(project, link, en.PUMP_HCURVE)))
    if not points:
        power_kw = en.getlinkvalue(project, link, en.PUMP_POWER)
        en.setlinkvalue(project, link, en.PUMP_POWER, power_kw * share)
        return False
    flows, heads = Buffer(len(points)), Buffer(len(points))
    flows.values[:], heads.values[:] = np.transpose(points) * [[1.0], [share]]
    en.addcurve(project, f"pumpwise~{link}")
    curve = en.getcount(project, en.CURVECOUNT)
    en.setcurve(project, curve, flows.raw.cast(), heads.raw.cast(), len(points))
    en.setheadcurveindex(project, link, curve)
    return True


def add_tap(project: Project, junction: str) -> int:
    """Give a junction a demand of 1 m3/s times a new pattern, and return that pattern."""
    name = f"pumpwise~tap{en.getcount(project, en.PATCOUNT)}"
    en.addpattern(project, name)
    base_lps = 1000 / en.getoption(project, en.DEMANDMULT)
    en.adddemand(project, en.getnodeindex(project, junction), base_lps, name, "")
    pattern = int(en.getcount(project, en.PATCOUNT))
    en.setpatternvalue(project, pattern, 1, 0.0)
    return pattern
