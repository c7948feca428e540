"""Races ringtar against other tools. docs/internals/benchmarking.md describes the method."""
