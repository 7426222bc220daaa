"""Measurements behind docs/reference/benchmarks.md, all on generated maps."""
