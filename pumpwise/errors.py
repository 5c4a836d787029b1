"""The one error that users are meant to read."""

from pathlib import Path


class InputError(Exception):
    """Bad input: which file, where in it, what is wrong and how to mend it."""

    def __init__(
        self, cause: str, file: Path | str | None = None, place: str = "", mend: str = ""
    ) -> None:
        super().__init__(cause, file, place, mend)
        self.cause, self.file, self.place, self.mend = cause, file, place, mend

    def __str__(self) -> str:
        where = ", ".join(str(part) for part in (self.file, self.place) if part)
        text = f"{where}: {self.cause}" if where else self.cause
        return f"{text.rstrip('.')}. {self.mend}" if self.mend else text
