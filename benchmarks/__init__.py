"""Measurements behind docs/benchmarks.md, all on generated maps."""
