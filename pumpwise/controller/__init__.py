"""The scan cycle, its guard and the daemon that runs them."""
