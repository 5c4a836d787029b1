"""Economic model predictive control: when to solve again, and the problem to solve.

From the measured volumes V(0), each re-plan finds the schedule u(t) of the pumps and valves that

    minimises    the integral of price(t) * power(V, u, d), with demand charges, starts and water
    subject to   dV/dt = inflow(V, u, d) + b
                 low + m(t) <= level(V) <= high - m'
                 level(V(T)) >= target

and the limits on pressure and switching. V and the disturbance b have one entry for each tank, u
one for each pump and valve, and the forecast d one for each zone.

| Symbol | Module |
|---|---|
| The moment of each solve | `triggers`, which asks `departures` how the plant has left its plan |
| T | `horizon` |
| V(0), d, price and target | `formulation` |
| Limits on u | `override_constraints`, `equipment_constraints` |
| m, m' and b | `margins`, which asks `spare_capacity` how long an error could grow |
| m, while the plant has a fault | `contingency` |

The `planner` package solves it, and the scan follows the result until the next.

Reference: Ellis, Durand and Christofides, "A tutorial review of economic model predictive control
methods", Journal of Process Control 24 (2014).
"""
