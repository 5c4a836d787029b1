"""The alarms as the bits of one word, for a SCADA system's own call-out."""

from collections.abc import Iterable
from enum import IntFlag

from pumpwise.config.signals import Signal
from pumpwise.controller.alarm_management.annunciator import ListedAlarm
from pumpwise.controller.scan.decide import Decision
from pumpwise.controller.scan.inputs import ScanContext


class AlarmWord(IntFlag):
    """PLC programs rely on these places: add bits, and move none. Bit 15 stays clear, so that the
    word reads the same whether it is taken as signed or not."""

    CALL_OUT = 1 << 0  # a high alarm that nobody has acknowledged, even if it has cleared
    HIGH = 1 << 1
    MEDIUM = 1 << 2
    LOW = 1 << 3
    NOT_IN_CONTROL = 1 << 4
    TANK = 1 << 5
    PRESSURE = 1 << 6
    EQUIPMENT = 1 << 7
    INSTRUMENT = 1 << 8
    CONNECTION = 1 << 9
    OTHER = 1 << 10
    SHELVED = 1 << 11
    STOPPED = 1 << 12


_KINDS = {
    AlarmWord.TANK: ("tank", "loss"),
    AlarmWord.PRESSURE: ("pressure", "high_pressure", "suction"),
    AlarmWord.EQUIPMENT: (
        *("tripped", "ignoring", "local", "stopped", "no_flow"),
        *("slow", "dropout", "stop_owed", "unguarded", "cap"),
    ),
    AlarmWord.INSTRUMENT: ("level", "meter", "feedback", "taken_back"),
    AlarmWord.CONNECTION: ("lost", "refused", "permit", "rival", "certificate"),
}
_BIT_OF = {kind: bit for bit, kinds in _KINDS.items() for kind in kinds}


def alarm_word(alarms: Iterable[ListedAlarm], in_control: bool, stopping: bool = False) -> int:
    """The word for this list. A shelved alarm sets no bit but `SHELVED`."""
    word = AlarmWord(0) if in_control else AlarmWord.NOT_IN_CONTROL
    if stopping:
        word |= AlarmWord.STOPPED
    for listed in alarms:
        alarm = listed.alarm
        if listed.shelf:
            word |= AlarmWord.SHELVED
        elif listed.active:
            word |= AlarmWord[alarm.priority.upper()]
            word |= _BIT_OF.get(alarm.key.partition(":")[0], AlarmWord.OTHER)
        if listed.needs_attention and alarm.priority == "high":
            word |= AlarmWord.CALL_OUT
    return int(word)


def word_writes(
    context: ScanContext, decision: Decision, word: int
) -> dict[str, dict[Signal, float]]:
    """What to send to each device that has the tag and holds something else."""
    state = decision.state
    if decision.mode == "shadow" or "rival" in state.alarms or not context.inputs.overrides_known:
        return {}  # overrides that cannot be read may be asking for shadow
    return {
        name: {Signal("device", name, "alarm_word"): float(word)}
        for name, contact in state.contacts.items()
        if contact.answers
        and name not in context.rules.read_only
        and context.has("device", name, "alarm_word")
        and context.number("device", name, "alarm_word") != word
    }
