"""All that fault detection remembers."""

from dataclasses import dataclass, field

from pumpwise.controller.estimation.pressure_check import Liveness, Witness
from pumpwise.controller.estimation.pump_delivery import MeterHabit
from pumpwise.controller.estimation.transmitters import Transmitter
from pumpwise.controller.estimation.water_balance import Balance
from pumpwise.controller.site_model import SiteModel


@dataclass
class Evidence:
    """It is kept in the journal, so that a restart does not make a failed instrument good."""

    transmitters: dict[str, Transmitter] = field(default_factory=dict)  # by tank
    second_transmitters: dict[str, Transmitter] = field(default_factory=dict)
    balances: dict[str, Balance] = field(default_factory=dict)  # by each group's first tank
    witnesses: dict[str, Witness] = field(default_factory=dict)  # by sensor
    liveness: dict[str, Liveness] = field(default_factory=dict)
    meters: dict[str, MeterHabit] = field(default_factory=dict)  # by signal
    # As in the diagnosis, so that the first scan after a restart stops no pump that holds a fire.
    heavy_draw: tuple[str, ...] = ()
    extra_draw: tuple[str, ...] = ()

    def keep_only(self, model: SiteModel) -> None:
        """Forget instruments that the site no longer has, whose alarms nothing could clear."""
        wired = {str(signal) for signal in model.rules.device_of}
        firsts = {model.layout.tanks[group.tanks[0]].name for group in model.influence.groups}
        self.balances = {name: kept for name, kept in self.balances.items() if name in firsts}
        for known, signal in (
            (self.transmitters, "tank.{}.level_m"),
            (self.second_transmitters, "tank.{}.second_level_m"),
            (self.witnesses, "sensor.{}.pressure_m"),
            (self.liveness, "sensor.{}.pressure_m"),
            (self.meters, "{}"),
        ):
            for name in [name for name in known if signal.format(name) not in wired]:
                del known[name]

    def habit(self, signal: str) -> MeterHabit:
        """What is known of a meter."""
        if signal not in self.meters:
            self.meters[signal] = MeterHabit()
        return self.meters[signal]

    @property
    def failed_meters(self) -> dict[str, str]:
        """The evidence against each meter that is not believed, by signal."""
        failed = {signal: habit.failure for signal, habit in self.meters.items() if habit.failure}
        for name, liveness in self.liveness.items():
            if liveness.dead:
                failed[f"sensor.{name}.pressure_m"] = (
                    f"{name} reads {liveness.still_m:.1f} m whatever the pumps do."
                )
        return failed
