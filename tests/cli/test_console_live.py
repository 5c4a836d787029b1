"""A browser watches the real daemon control a simulated plant."""

import asyncio
import json
import os
import signal
import socket
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from playwright.async_api import expect

from pumpwise.simulator.sandbox import free_ports, sandbox
from pumpwise.studies.hil.rig import open_rig
from tests.support.browser import browser_page
from tests.support.plants import village

PUMP = "<script>alert(1)</script>"
REASON = '</td><script>alert(2)</script><img src=x onerror="alert(3)">'
PATIENCE = {"timeout": 90_000}


def console_processes(site):
    """The ids of the children of this site's daemon that serve its console."""
    commands = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            parent = int((folder / "stat").read_text().rpartition(")")[2].split()[1])
            commands[int(folder.name)] = parent, (folder / "cmdline").read_text(errors="replace")
    return [
        number
        for number, (parent, command) in commands.items()
        if "pumpwise.cli.console" in command and str(site.path) in commands.get(parent, (0, ""))[1]
    ]


@pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="it finds a process in /proc")
async def test_the_console_follows_a_run_and_cannot_hold_it_up(tmp_path):
    path = village(tmp_path).path
    path.write_text(path.read_text().replace("[pumps.P]", f'[pumps."{PUMP}"]'))
    (tmp_path / "run").mkdir()
    (port,) = free_ports(1)
    control = {"horizon_h": 4, "replan_min": 120, "deep_rounds": 0}
    site = sandbox(
        path, tmp_path / "run", {"console": {"port": port, "enabled": True}, "control": control}
    )

    async with browser_page() as page, open_rig(site, 600) as rig:

        async def run_plant():
            while True:
                await rig.step(60)

        running = asyncio.create_task(run_plant())
        try:
            await page.goto(site.console.url)
            await page.evaluate("window.loadedOnce = true")
            tiles, clock = page.locator(".figures b"), page.locator("header p")
            await expect(tiles.nth(0)).to_have_text("Pumpwise", **PATIENCE)
            await expect(clock).not_to_have_text(await clock.inner_text(), **PATIENCE)
            await expect(page.get_by_label("Tank levels").locator("canvas")).to_be_visible(
                **PATIENCE
            )

            entry = (
                f"[[override]]\npump = '{PUMP}'\nmax_speed = 0.9\nreason = {json.dumps(REASON)}\n"
            )
            site.control.overrides.write_text(entry)
            overrides = page.get_by_label("Overrides")
            await expect(overrides).to_contain_text(f"{PUMP}: at most 90 %", **PATIENCE)
            await expect(overrides).to_contain_text(REASON)

            # Its process is frozen, with clients waiting on it, and the plant runs on in lockstep.
            (console,) = console_processes(site)
            os.kill(console, signal.SIGSTOP)
            try:
                with ExitStack() as stack:
                    for _ in range(20):
                        stack.enter_context(socket.create_connection(("127.0.0.1", port)))
                    truth = rig.simulator.truth
                    start_s, remote_s = truth.end_s, truth.remote_s
                    while truth.end_s < start_s + 600 and not running.done():  # noqa: ASYNC110
                        await asyncio.sleep(0.05)
                    assert truth.remote_s - remote_s == truth.end_s - start_s >= 600
            finally:
                os.kill(console, signal.SIGCONT)

            rig.simulator.faults.tripped.add(PUMP)
            alarms = page.get_by_label("Alarms")
            await expect(alarms.locator("tr.high").first).to_contain_text(
                f"{PUMP}: tripped", **PATIENCE
            )
            equipment = page.get_by_label("Pumps, valves and links now")
            await expect(equipment.locator("tr.high")).to_contain_text("Tripped.", **PATIENCE)
            assert await page.evaluate("window.loadedOnce")
            await page.reload()  # now the names are in the first HTML too
            await expect(overrides).to_contain_text(REASON, **PATIENCE)
            assert await page.locator("script").count() == 1
            assert await page.locator("img").count() == 0
        finally:
            running.cancel()
            await asyncio.wait([running])

        await rig.daemon.end(gently=True)
        await expect(page.get_by_role("alert")).to_contain_text("STALE: no answer", **PATIENCE)
        with pytest.raises(ProcessLookupError):
            os.kill(console, 0)
