"""Least-cost pipe sizing: one catalogue size for each pipe, checked in EPANET."""
