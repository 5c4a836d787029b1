import asyncio
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import pytest

from pumpwise.adapters.clock import RealClock, open_clock
from pumpwise.config.load import load_site
from pumpwise.simulator.core import Simulator
from pumpwise.simulator.pacing import Pacer
from pumpwise.simulator.panel import open_panel
from pumpwise.simulator.service import Service, open_pacer
from tests.support.plants import MIDNIGHT, village


@asynccontextmanager
async def running(site, speedup=1e5):
    """A simulator that begins when a daemon is there."""
    with Simulator(site, MIDNIGHT) as plant:
        async with open_pacer(plant, speedup) as pacer, open_panel(plant) as panel:
            service = Service(plant, panel, pacer)

            async def run():
                await pacer.hold(need_follower=True)
                while True:
                    await service.step(3600)

            task = asyncio.create_task(run())
            try:
                yield plant
            finally:
                task.cancel()


def is_real(clock):
    return abs(clock.now() - datetime.now(UTC)) < timedelta(seconds=5)


@pytest.mark.parametrize(("speedup", "period_s", "span_s"), [(1e5, 1, 60), (55, 1, 5), (55, 8, 8)])
async def test_each_scan_moves_the_plant_one_step(tmp_path, caplog, speedup, period_s, span_s):
    site = village(tmp_path)
    async with running(site, speedup) as plant:
        clock = await open_clock(site)
        began_s = clock.monotonic_s()
        for _ in range(3):
            await clock.next_scan(period_s, planning=False)
        assert clock.now() == plant.now == MIDNIGHT + timedelta(seconds=3 * span_s)
        assert clock.monotonic_s() - began_s == 3 * span_s
        await clock.close()
    assert "SIMULATED TIME" in caplog.text


async def test_the_plant_waits_for_the_scan_and_the_planner_but_not_for_a_dead_daemon(tmp_path):
    site = village(tmp_path)
    async with running(site) as plant, asyncio.timeout(20):
        clock = await open_clock(site)
        await clock.next_scan(1, planning=False)
        await asyncio.sleep(0.05)
        for _ in range(5):
            await clock.next_scan(1, planning=True)
        assert clock.now() == plant.now == MIDNIGHT + timedelta(minutes=1)
        await clock.close()
        for _ in iter(lambda: plant.now > MIDNIGHT + timedelta(minutes=5), True):
            await asyncio.sleep(0.01)


async def test_the_simulator_may_come_late_die_and_return(tmp_path):
    site = village(tmp_path)
    clock = await open_clock(site)
    seen_s = [clock.monotonic_s()]
    for _ in range(2):
        assert is_real(clock)
        async with running(site), asyncio.timeout(20):
            while clock.now() != MIDNIGHT + timedelta(minutes=3):
                await clock.next_scan(0.05, planning=False)
                seen_s.append(clock.monotonic_s())
        await clock.next_scan(0.05, planning=False)
        seen_s.append(clock.monotonic_s())
    assert seen_s == sorted(seen_s)
    assert seen_s[-1] - seen_s[0] == pytest.approx(360, abs=30)


async def test_a_simulator_can_set_the_wall_clock_but_not_the_timers(tmp_path):
    site = village(tmp_path)
    pacer = Pacer(100, [site.devices["plc"].endpoint], 9000)
    await pacer.listen(site.simulation.clock_port)
    clock = await open_clock(site)
    began_s, pacer.clock_error_s = clock.monotonic_s(), -3600
    await clock.next_scan(1, planning=True)
    assert (clock.now().timestamp(), clock.monotonic_s()) == (5400, began_s)
    await clock.close()
    await pacer.close()


async def test_a_hung_daemon_is_left_behind(tmp_path):
    site = village(tmp_path)
    pacer = Pacer(100, [site.devices["plc"].endpoint], 0, patience_s=0.1)
    await pacer.listen(site.simulation.clock_port)
    clock = await open_clock(site)
    await asyncio.wait_for(pacer.hold(), 20)
    assert not pacer.is_followed
    await clock.close()
    await pacer.close()


async def test_another_sites_simulator_is_not_followed(tmp_path):
    site = village(tmp_path)
    pacer = Pacer(100, ["127.0.0.1:1"], 0)
    await pacer.listen(site.simulation.clock_port)
    assert is_real(await open_clock(site))
    await pacer.close()


async def test_a_site_with_a_real_device_keeps_real_time(tmp_path, caplog):
    path = village(tmp_path).path
    path.write_text(path.read_text().replace("127.0.0.1", "plc.invalid"))  # never contacted
    assert isinstance(await open_clock(load_site(path)), RealClock)
    assert "Remove [simulation]" in caplog.text


async def test_the_real_clock_keeps_its_period():
    began_s, clock = time.monotonic(), RealClock()
    for _ in range(3):
        await clock.next_scan(0.05, planning=True)
    assert time.monotonic() - began_s >= 0.149
