"""Runs builds of the workload side by side over the same links. See docs/performance.md."""
