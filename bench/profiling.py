"""Where one run of a workload spends its CPU time."""

import shlex
from dataclasses import replace

from .race import Contestant
from .runner import prepared
from .session import Session
from .system import BenchError, call, installed


def _table(title: str, session: Session, *report_options: str) -> None:
    text = call("perf", "report", "-i", session.options.output, "--stdio", "--quiet", "--force",
                "--no-children", "-g", "none", *report_options).decode(errors="replace")
    # Some versions of perf add columns of dashes for counters that were not recorded.
    lines = [line.rstrip(" -") for line in text.splitlines() if line.strip()]
    print(f"\n{title}", *lines[:session.options.top], sep="\n")


def profile(session: Session, ours: Contestant, cache: str) -> int:
    if not installed("perf"):
        raise BenchError("perf is missing: install Debian's linux-perf package")
    options = session.options
    graph = [f"--call-graph={options.call_graph}"] if options.call_graph else []
    with prepared(session, replace(ours, programs=["perf"]), cache):
        # cpu-clock works in virtual machines too, which seldom have hardware counters.
        stdout = call("perf", "record", "-e", "cpu-clock", "-F", str(options.frequency), *graph,
                      "--no-buildid-cache", "-o", options.output, "--", *ours.command)
        ours.check(stdout)
    _table("By thread and object", session, "--sort", "comm,dso")
    _table("By function", session, "--sort", "dso,symbol")
    print(f"\nFor more: perf report -i {shlex.quote(str(options.output))}")
    return 0
