"""The daemon on real sockets, in this process or in its own."""

import asyncio
from contextlib import asynccontextmanager

from pumpwise.cli.run import open_daemon
from pumpwise.simulator.core import Simulator
from pumpwise.simulator.panel import open_panel
from pumpwise.simulator.sandbox import free_ports
from tests.support.control import two_stations
from tests.support.plants import MIDNIGHT

QUICK = "scan_s = 0.05\nhorizon_h = 4\ndeep_rounds = 0\nhurried_solve_s = 60"


def socket_site(folder, **changes):
    return two_stations(folder, **{"ports": tuple(free_ports(2)), "control": QUICK} | changes)


async def until(condition, most_s=90):
    async with asyncio.timeout(most_s):
        while not (found := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    return found


@asynccontextmanager
async def in_background(work):
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])


@asynccontextmanager
async def served_plant(site):
    """PLCs whose watchdog never fires, so that only the daemon can hand back."""

    async def serve():
        while True:
            simulator.write(await panel.commands())
            simulator.step(0)
            await panel.show(simulator.read())
            await asyncio.sleep(0.02)

    with Simulator(site, MIDNIGHT) as simulator:
        async with open_panel(simulator) as panel, in_background(serve()):
            yield simulator, panel


@asynccontextmanager
async def running(site):
    stop = asyncio.Event()
    async with open_daemon(site) as daemon:
        task = asyncio.create_task(daemon.run(stop))
        try:
            await until(lambda: daemon.status or task.done())
            yield daemon
        finally:
            stop.set()
            await task
