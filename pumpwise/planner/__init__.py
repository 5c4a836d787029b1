"""Prices, demand and the plant's state in; a verified plan out."""
