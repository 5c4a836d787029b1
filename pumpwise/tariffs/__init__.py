"""Electricity prices and the bill."""
