"""Pumpwise plans pump runs and speeds that cut a water utility's bill."""
