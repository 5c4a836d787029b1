"""The emulated PLCs of a site, as a daemon finds them on their sockets."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Literal

from pumpwise.config.signals import Signal, Value
from pumpwise.errors import InputError
from pumpwise.simulator.core import Simulator
from pumpwise.simulator.servers import DeviceServer, serve_devices


class Panel:
    def __init__(self, simulator: Simulator, servers: Mapping[str, DeviceServer]) -> None:
        self._simulator, self.servers = simulator, servers
        self.quality: dict[Signal, Literal["uncertain", "bad"]] = {}

    @property
    def remote(self) -> bool:
        return self._simulator.remote

    @property
    def writes(self) -> dict[str, int]:
        """Clients' writes so far, by protocol."""
        counts = {"modbus": 0, "opcua": 0}
        for server in self.servers.values():
            counts[server.wiring.device.protocol] += server.writes
        return counts

    async def commands(self) -> dict[Signal, float]:
        return {k: v for server in self.servers.values() for k, v in server.commands().items()}

    async def show(self, values: Mapping[Signal, Value]) -> None:
        for server in self.servers.values():
            await server.publish(values, self.quality)

    async def power_off(self, device: str) -> None:
        """The PLC leaves the network, and forgets all that it was told."""
        server = self.servers[device]
        await server.stop()
        await server.publish(dict.fromkeys(server.commands(), 0.0))
        self._simulator.restart_plc(device)


@asynccontextmanager
async def open_panel(simulator: Simulator) -> AsyncIterator[Panel]:
    servers = await serve_devices(simulator.site, listening=False)
    try:
        panel = Panel(simulator, servers)
        await panel.show(simulator.read())  # so that no client ever sees empty registers
        for name, server in servers.items():
            try:
                await server.start()
            except InputError as error:
                file = error.file or simulator.site.path
                raise InputError(error.cause, file, f"devices.{name}", error.mend) from None
        yield panel
    finally:
        for server in servers.values():
            await server.close()
