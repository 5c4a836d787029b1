"""Offline work that reuses the planner and the simulator."""
