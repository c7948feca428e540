"""Fixtures for every test. Helpers are in support/; docs/internals/testing.md describes both.

    from support import assert_same_tree, make_tree, restore, ringtar

    def test_round_trip(tmp_path, engine):
        source = make_tree(tmp_path / "src", {"a/b.txt": b"data", "empty": None})
        ringtar(f"--engine={engine}", "-cf", tmp_path / "a.tar", "-C", source, ".")
        restore("gnu", tmp_path / "a.tar", tmp_path / "out")
        assert_same_tree(source, tmp_path / "out")
"""

import os
import signal
import subprocess

import pytest

pytest.register_assert_rewrite("support")

import support  # noqa: E402
from support import needs, sampling  # noqa: E402

SPENT = pytest.StashKey()  # the folder of a test that has passed


def pytest_configure():
    os.umask(0o022)
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ.update(support.process.OFFLINE)
    # nohup and a shell's & ignore these. Children inherit that, but not a handler.
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda number, frame: None)


def pytest_report_header():
    return f"ringtar: {support.RINGTAR} (sanitizers: {support.SANITIZERS or 'none'})"


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if not support.SANITIZERS:
        return
    cases = [item.nodeid for item in items if not item.get_closest_marker("release_only")]
    if os.environ.get("CI") == "true":
        cases = sampling.sample(cases, sampling.cases_per_test(support.SANITIZERS), sampling.seed())
    kept = set(cases)
    config.hook.pytest_deselected(items=[item for item in items if item.nodeid not in kept])
    items[:] = [item for item in items if item.nodeid in kept]


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    needs.apply_ci_rule(report)
    if report.when == "call" and report.passed:
        item.stash[SPENT] = item.funcargs.get("tmp_path")
    # A whole run would leave tens of gigabytes. The folder stays, so its name is not reused.
    if report.when == "teardown" and report.passed and item.stash.get(SPENT, None):
        subprocess.run(["find", item.stash[SPENT], "-xdev", "-mindepth", "1", "-delete"],
                       capture_output=True)


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    report = (yield).get_result()
    needs.apply_ci_rule(report)


@pytest.fixture(params=["uring", "threads"])
def engine(request):
    """Runs the test once with each value of --engine."""
    if request.param == "uring":
        support.need_kernel(support.has_io_uring(), "io_uring")
    return request.param


@pytest.fixture(params=support.PEERS)
def peer(request):
    """Runs the test once with each of the other tars; pass it to support.restore()."""
    return request.param


@pytest.fixture
def user():
    """An ordinary user with a directory of their own: see support.User."""
    with support.ordinary_user() as account:
        yield account


@pytest.fixture
def mounts(tmp_path_factory):
    """Mounts filesystems until the test ends: see support.Mounts."""
    with support.Mounts(tmp_path_factory.mktemp("mounts")) as maker:
        yield maker
