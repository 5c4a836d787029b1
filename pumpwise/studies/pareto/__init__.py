"""The trade-off between cost, resilience and storage drift."""
