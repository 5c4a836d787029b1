"""Take public networks through `init`, `simulate` and `run` as separate processes.

    python benchmarks/closed_loop.py NETWORKS_FOLDER [--hours 48] [--only net3:opcua] [--real-time]

Each network runs once on each protocol, and is judged by the simulator's truth. With
`--real-time` it instead times the daemon's takeover, and the PLCs' fallback after `kill -9`.
"""

import argparse
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

PUMPWISE = [sys.executable, "-m", "pumpwise"]
FLAGS = {
    "van_zyl": "--max-starts 3",
    "net3": "--max-starts 3 --valves 330 --min-pressure 20",
}
LIMIT_S = 30


def free_block() -> int:
    """The first of ten free ports."""
    for first in range(21000, 30000, 10):
        with suppress(OSError), ExitStack() as stack:
            for port in range(first, first + 10):
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
            return first
    raise SystemExit("no ten ports in a row are free")


@contextmanager
def started(folder: Path, command: str, *flags: str) -> Iterator[subprocess.Popen]:
    with (folder / f"{command}.log").open("w") as log:
        words = [*PUMPWISE, command, str(folder / "site.toml"), *flags]
        process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=log, process_group=0)
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=LIMIT_S)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def fast(folder: Path, hours: float) -> tuple[bool, str]:
    flags = ["--speedup", "3600", "--hours", str(hours), "--wait", "--json"]
    began_s = time.monotonic()
    with (
        started(folder, "simulate", *flags, "--record", str(folder / "record.jsonl")) as simulator,
        started(folder, "run") as daemon,
    ):
        while simulator.poll() is None and daemon.poll() is None:
            time.sleep(0.2)
        if simulator.poll() is None:
            return False, "the daemon ended:\n" + (folder / "run.log").read_text()[-2000:]
        truth = json.loads(simulator.stdout.read())
    share = truth["remote_hours"] / truth["hours"]
    return not truth["violations"] and share > 0.99, (
        f"{share:.2%} under the daemon, {truth['energy_kwh']:.0f} kWh, starts {truth['starts']}, "
        f"{time.monotonic() - began_s:.0f} s, violations {truth['violations']}"
    )


def seconds_until(record: Path, remote: bool) -> float:
    began_s = time.monotonic()
    while time.monotonic() - began_s < 3 * LIMIT_S:
        lines = record.read_text().split("\n")[:-1] if record.exists() else []
        if lines and json.loads(lines[-1])["remote"] == remote:
            break
        time.sleep(0.1)
    return time.monotonic() - began_s


def real_time(folder: Path) -> tuple[bool, str]:
    record = folder / "record.jsonl"
    with started(folder, "simulate", "--record", str(record)):
        seconds_until(record, remote=False)
        with started(folder, "run") as daemon:
            takeover_s = seconds_until(record, remote=True)
            daemon.kill()
            fallback_s = seconds_until(record, remote=False)
    passed = max(takeover_s, fallback_s) <= LIMIT_S
    return passed, f"takeover {takeover_s:.1f} s, fallback after kill -9 {fallback_s:.1f} s"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    cases = [f"{name}:{protocol}" for name in FLAGS for protocol in ("modbus", "opcua")]
    parser.add_argument("networks", type=Path, help="the folder with net3.inp and van_zyl.inp")
    parser.add_argument("--hours", type=float, default=48)
    parser.add_argument("--only", choices=cases, action="append")
    parser.add_argument("--flags", help="init's limits, in place of each network's usual ones")
    parser.add_argument("--real-time", action="store_true")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep sites, logs and records")
    args = parser.parse_args()
    failed = False
    with tempfile.TemporaryDirectory() as scratch:
        for case in args.only or cases:
            name, protocol = case.split(":")
            folder = (args.keep or Path(scratch)) / f"{name}-{protocol}"
            flags = FLAGS[name] if args.flags is None else args.flags
            flags += f" --protocol {protocol} --port {free_block()} --mode auto"
            init = [*PUMPWISE, "init", args.networks / f"{name}.inp", folder, *flags.split()]
            subprocess.run(init, check=True, stdout=subprocess.DEVNULL)
            passed, figures = real_time(folder) if args.real_time else fast(folder, args.hours)
            print(f"{'pass' if passed else 'FAIL'}  {case}: {figures}", flush=True)
            failed |= not passed
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
