"""The one place where users' bytes become text."""

import codecs
from pathlib import Path

from pumpwise.errors import InputError

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_mb: int = 100) -> str:
    """A file's text with plain newlines, from UTF-8, UTF-16 or Windows-1252."""
    try:
        if path.stat().st_size > max_mb * 2**20:
            raise InputError(
                f"the file is over {max_mb} MB", path, mend="Check that it is the right one."
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot be read: {error.strerror}", path, mend="Check the path."
        ) from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
