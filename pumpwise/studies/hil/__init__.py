"""The real daemon, or a real PLC, in the loop with the simulator."""
