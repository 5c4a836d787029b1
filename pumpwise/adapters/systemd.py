"""Tell systemd that the daemon is ready, alive and stopping. Elsewhere this does nothing."""

import os
import socket
from contextlib import suppress

from pumpwise.controller.status import Status


def notify(*lines: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        # If systemd cannot be told, its watchdog acts; the scan has nothing to add.
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            line.setblocking(False)
            name = f"\0{address[1:]}" if address.startswith("@") else address
            line.sendto("\n".join(lines).encode(), name)


def feed_watchdog(status: Status) -> None:
    """Called from the scan itself, so that a scan that hangs gets the daemon restarted."""
    who = "in control" if status.in_control else "not in control"
    notify("READY=1", "WATCHDOG=1", f"STATUS={status.mode}, {who}, {len(status.alarms)} alarms")
