"""Modbus TCP and RTU, and drives."""
