"""Modbus and OPC UA servers that stand in for a site's devices."""

from pumpwise.simulator.servers.device import DeviceServer
from pumpwise.simulator.servers.serving import serve_devices, serve_wirings

__all__ = ["DeviceServer", "serve_devices", "serve_wirings"]
