"""Estimation: what the plant's state really is, how it differs from its model, and what has failed.

**Fault detection and isolation** (`fault_detection`) is by analytical redundancy. The model is
solved for what the pumps are seen to do, and each instrument is held against the others:

| Residual | Module | Finds |
|---|---|---|
| A level against the volume pumped and drawn | `transmitters` | A reading that sticks or jumps |
| The water balance of each group of tanks | `water_balance` | A loss, a drift, a false meter |
| A zone's meter against all its tanks | `zone_meters` | A false meter, from an unusual demand |
| A pressure against the model's | `pressure_check` | Which of those it is; a dead sensor |
| A pump's flow, power and effect on the level | `pump_delivery` | A lost prime, a dead meter |

For a group of tanks with stored volume V, over a scan of length dt,

    r = dV - (sum_k s_k q_k - sum_z w_z d_z + g) dt

where q_k is a pump's flow and s_k is +1, -1 or 0 as it delivers into the group, draws from it or
neither; d_z is a zone's demand and w_z the group's share of it; and g is gravity flow from sources.
Each flow is metered where it can be, and has a tolerance e. Two CUSUM tests,

    gain = max(0, gain + r - e dt)        loss = max(0, loss - r - e dt),

find a lasting error however slowly it builds up.

**Disturbance estimation** (`observer`, `disturbance`) learns each tank's unexplained inflow, which
the next plan allows for, as in offset-free MPC. It learns nothing from a suspect reading.

References: Gertler, *Fault Detection and Diagnosis in Engineering Systems* (1998);
Pannocchia and Rawlings, "Disturbance models for offset-free model-predictive control",
AIChE Journal 49 (2003).
"""
