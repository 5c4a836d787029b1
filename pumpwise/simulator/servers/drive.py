"""A drive's control and status words, as its profile describes them."""

from pumpwise.config.drives import Bits, DriveProfile


class DriveLogic:
    def __init__(self, profile: DriveProfile) -> None:
        self.run = False
        """Whether the control words so far have started the motor."""
        self.shown = {"running": False, "fault": False, "local": False}
        self._profile = profile
        self._steps_done = 0

    def control(self, word: int) -> None:
        profile = self._profile
        if word & profile.valid != profile.valid:
            return
        steps = [step.write for step in profile.prepare]
        self.run = word == profile.run and self._steps_done == len(steps)
        if word in steps[: self._steps_done + 1]:
            self._steps_done = steps.index(word) + 1
        elif not self.run:
            self._steps_done = 0
        self._trip()

    def force(self, run: bool) -> int:
        """Put it in a state directly, and give the control word that goes with it."""
        self.run, self._steps_done = run, len(self._profile.prepare) if run else 0
        return self._profile.run if run else self._profile.stop

    def show(self, state: str, is_set: bool) -> None:
        self.shown[state] = is_set
        self._trip()

    def status(self) -> int:
        profile, word = self._profile, 0
        if self.shown["running"] and (self.run or self.shown["local"] or not profile.prepare):
            word = profile.running.match
        elif self._steps_done:
            word = profile.prepare[self._steps_done - 1].until.match
        elif profile.inhibited:
            word = profile.inhibited.match
        word = _with(word, profile.fault, self.shown["fault"])
        return _with(word, profile.local, self.shown["local"]) if profile.local else word

    def _trip(self) -> None:
        if self.shown["fault"]:
            self.run, self._steps_done = False, 0


def _with(word: int, bits: Bits, is_set: bool) -> int:
    if bits.shown_by(word) == is_set:
        return word
    return word & ~bits.mask | (bits.match if is_set else bits.mask & ~bits.match)
