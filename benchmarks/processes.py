"""What a daemon and its children use, from Linux's /proc."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Footprint(NamedTuple):
    """Resident memory. Pages that the processes share count once for each."""

    daemon_mb: float = 0
    solver_mb: float = 0
    console_mb: float = 0
    files: int = 0


def footprint(pid: int) -> Footprint:
    sizes_mb = {}
    for path in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError, KeyError):  # it has ended, or is the kernel's
            status = dict(line.split(":", 1) for line in path.read_text().splitlines())
            if pid in (int(status["Pid"]), int(status["PPid"])):
                is_solver = "controller.worker" in path.with_name("cmdline").read_text()
                child = "solver_mb" if is_solver else "console_mb"
                key = "daemon_mb" if int(status["Pid"]) == pid else child
                sizes_mb[key] = int(status["VmRSS"].split()[0]) * 1024 / 1e6
    return Footprint(**sizes_mb, files=len(list(Path(f"/proc/{pid}/fd").iterdir())))
