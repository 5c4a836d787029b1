"""Time zones and days on the command line."""

import argparse
from datetime import date
from zoneinfo import ZoneInfo

from pumpwise.errors import InputError


def zone_named(name: str) -> ZoneInfo:
    """The value of `--timezone`."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        mend = "Give an IANA name such as Europe/Lisbon."
        raise InputError(f'"{name}" is not a time zone', place="--timezone", mend=mend) from None


def iso_day(text: str) -> date:
    """An argument's `type`."""
    try:
        if 1970 <= (day := date.fromisoformat(text)).year < 2200:
            return day
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f'"{text}" is not a date such as 2025-03-18')
