"""A small town with two stations, for the demo and the fault scenarios."""

from pathlib import Path

SITE = Path(__file__).with_name("site.toml")
