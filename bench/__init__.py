"""Races ringtar against other tools. docs/benchmarking.md describes the method."""
