"""Profiles and parameter sweeps of the workloads in bench/."""
