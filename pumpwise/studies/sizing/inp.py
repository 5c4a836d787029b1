"""Put new sizes into the text of a network file, in its own units, and change nothing else."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from pumpwise.errors import InputError
from pumpwise.studies.sizing.problem import Size

_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_US_FLOWS = ("CFS", "GPM", "MGD", "IMGD", "AFD")
_M_PER_FT = 0.3048
_MM_PER_IN = 25.4
_LENGTH, _DIAMETER, _ROUGHNESS = 3, 4, 5


def with_sizes(text: str, sizes: Mapping[str, Size], lengths_m: Mapping[str, float]) -> str:
    lines = text.split("\n")
    us = _option(lines, "UNIT", "GPM").startswith(_US_FLOWS)
    darcy = _option(lines, "HEADL", "H-W").startswith("D-W")
    foot, inch = (_M_PER_FT, _MM_PER_IN) if us else (1, 1)
    for number, words in _section(lines, "[PIPES]"):
        if (size := sizes.get(name := words[0][0].strip('"'))) is None:
            continue
        values = {} if len(words) > _LENGTH else {_LENGTH: lengths_m[name] / foot}
        values[_DIAMETER] = size.diameter_mm / inch
        if size.roughness is not None:  # US files give Darcy-Weisbach's in thousandths of a foot
            values[_ROUGHNESS] = size.roughness / (foot if darcy else 1)
        # From the right, so that earlier positions hold. EPANET lets a line stop short.
        line, end = lines[number], words[-1].end()
        for place, value in reversed(values.items()):
            if place < len(words):
                line = f"{line[: words[place].start()]}{value:.12g}{line[words[place].end() :]}"
            else:
                line = f"{line[:end]} {value:.12g}{line[end:]}"
        lines[number] = line
    return "\n".join(lines)


def save(text: str, path: Path, like: Path) -> None:
    """Write all or nothing, keeping the line ends of `like`, and Windows-1252 if it uses that."""
    draft = path.with_name(f".pumpwise-{os.getpid()}.tmp")
    try:
        original = like.read_bytes()
        encoding = "cp1252" if _is_windows(original) else "utf-8"
        newline = "\r\n" if b"\r" in original else "\n"
        draft.write_text(text, encoding, "replace", newline)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        cause = f"cannot be written: {error.strerror}"
        raise InputError(cause, path, mend="Choose another --output.") from None


def _is_windows(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return b"\0" not in data  # which UTF-16 is full of
    return False


def _section(lines: list[str], heading: str) -> Iterator[tuple[int, list[re.Match[str]]]]:
    inside = False
    for number, line in enumerate(lines):
        if not (words := list(_WORD.finditer(line.partition(";")[0]))):
            continue
        first = words[0][0].upper()
        if first.startswith("[END]"):
            return
        if first.startswith("["):
            inside = first.startswith(heading)
        elif inside:
            yield number, words


def _option(lines: list[str], key: str, default: str) -> str:
    for _, words in _section(lines, "[OPTIONS]"):
        if len(words) > 1 and words[0][0].upper().startswith(key):
            default = words[1][0].upper()
    return default
