"""ringtar-bench's commands. Verdicts are tested on made-up times, never on measured ones."""

import csv
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from bench import cache, checks, cli, limits, noise, page, runner, sampling, tune
from bench.datasets import Counts
from bench.race import Result, Sample
from support import RINGTAR, ROOT, Symlink, assert_same_tree, make_tree, run, snapshot

pytestmark = pytest.mark.release_only

# Written by the harness of the release, for --suite create,list --data-set few --cache warm.
RELEASED = ROOT / "tests/fixtures/634bc6c.bench.json"
QUICK = ("--runs=1", "--fadvise", "--settle=0", "--json=r.json", f"--ringtar={RINGTAR}")
STEADY = [1, 1.01, 0.99, 1.02, 0.98, 1]


def bench(folder, verb, *args, status=0):
    return run(sys.executable, "-m", "bench", verb, *QUICK, *args, cwd=folder,
               env={"PYTHONPATH": ROOT}, status=status)


def saved(folder):
    return json.loads((folder / "r.json").read_text())


@pytest.fixture
def tree(tmp_path):
    return make_tree(tmp_path / "<b>tree", {
        **{f"d{n % 4}/{n}": "x" * 100 for n in range(16)}, "-C": "ab", "a\nb*": "c", b"\xff": "d",
        "link": Symlink("nowhere")})


@pytest.fixture
def tmpfs():
    if run("stat", "-fc%T", "/dev/shm").stdout != b"tmpfs\n":
        pytest.skip("/dev/shm is not a tmpfs")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder)


@pytest.mark.parametrize("fraction", [1, 0.7])
def test_a_report_does_four_jobs_and_leaves_only_its_results(tmp_path, tree, fraction):
    before = snapshot(tree)
    result = bench(tmp_path, "report", tree, "--work=w", f"--sample={fraction}", "--cache=warm",
                   "--contestant=ringtar,tar,bsdtar,cp", "--csv=r.csv", "--html=r.html")
    assert_same_tree(before, tree)
    assert os.listdir(tmp_path / "w") == []
    assert (b"Measured a sample" in result.stdout) == (fraction < 1)
    assert b"\n  lead " in result.stdout and b"no target" not in result.stdout
    races = saved(tmp_path)["races"]
    assert [race["race"] for race in races] == [
        f"{job}/tree/warm" for job in ("pack", "list", "restore", "read")]
    assert (races[0]["data"] == {"files": 19, "bytes": 1604, "sampled": False}) == (fraction == 1)
    assert all(race["limit"]["sentence"].encode() in result.stdout for race in races)
    with open(tmp_path / "r.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == sum(len(race["results"]) for race in races)
    assert float(rows[0]["files_per_second"]) == pytest.approx(
        races[0]["data"]["files"] / races[0]["results"]["ringtar"]["seconds"])
    html = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;tree" in html and "<b>tree" not in html
    assert html.count("Where it waited") == 4


@pytest.mark.parametrize("size, has_floor", [(100, False), (4 << 20, True)])
def test_tmpfs_is_never_cold_and_the_floor_reads_the_tree(tmp_path, tmpfs, size, has_floor):
    make_tree(tmpfs, {"file": "x" * size})
    bench(tmp_path, "report", tmpfs, "--work=w", "--sample=1", "--job=pack",
          "--contestant=ringtar,cp")
    race, = saved(tmp_path)["races"]
    assert race["race"] == "pack/tree/cached"
    assert ("cp" in race["results"]) == has_floor
    if has_floor:
        assert race["results"]["cp"]["command"][-1] == str(tmpfs / "file")


@pytest.mark.parametrize("elsewhere, seconds, packed", [
    (False, 0.001, 1 << 20), (True, 0.001, None), (True, 1e9, 16 << 20)])
def test_a_huge_file_is_cut_but_packed_only_from_its_own_filesystem(
        tmp_path, tmpfs, monkeypatch, elsewhere, seconds, packed):
    tree = make_tree((tmpfs if elsewhere else tmp_path) / "tree",
                     {"README": "a", "huge": "x" * (16 << 20)})
    monkeypatch.setattr(sampling, "_affordable", lambda *args: 1 << 20)
    monkeypatch.setattr(signal, "signal", lambda *args: None)
    monkeypatch.setattr(os, "sync", lambda: None)
    monkeypatch.setattr(runner, "_measure", lambda *args: (Sample(1, 0, 0, 0), b""))
    monkeypatch.setattr(checks, "archive_of", lambda *args: None)
    monkeypatch.setattr(checks, "listing", lambda *args: None)
    monkeypatch.chdir(tmp_path)
    assert cli.main(["report", str(tree), *QUICK, "--work=w", f"--time={seconds}", "--cache=warm",
                     "--job=pack,list", "--contestant=ringtar"]) == 0
    assert {race["race"][:4]: race["data"]["bytes"] for race in saved(tmp_path)["races"]} == {
        "list": 1 << 20} | ({"pack": packed} if packed else {})
    assert ("Left out the pack job" in str(saved(tmp_path)["notes"])) == (not packed)


def test_a_work_folder_need_not_know_its_free_space(tmp_path, tree, mounts):
    work = mounts.slowfs(make_tree(tmp_path / "behind", {"other": ""}), microseconds=10)
    bench(tmp_path, "report", tree, "--work", work, "--sample=1", "--job=pack", "--cache=warm",
          "--contestant=ringtar")
    assert saved(tmp_path)["setting"]["output filesystem"].startswith("fuse")


def test_an_eviction_that_did_nothing_is_not_called_cold(tmp_path, tree, monkeypatch):
    monkeypatch.setattr(cache, "DROP_CACHES", make_tree(tmp_path, {"switch": ""}) / "switch")
    monkeypatch.setattr(os, "sync", lambda: None)
    assert cache.PageCache(fadvise=False).prepare("cold", [tree]) == "cached"


def test_an_ordinary_user_needs_no_option_and_unreadable_files_are_counted(user):
    shutil.copytree(ROOT / "bench", user.dir / "bench")
    tree = make_tree(user.dir / "tree", {"open": "a", "secret": "b"})
    user.own()
    (tree / "secret").chmod(0)
    result = user.run(sys.executable, "-m", "bench", "report", tree, "--work=.", "--time=0.001",
                      f"--ringtar={user.reachable()}", "--job=pack", "--contestant=ringtar")
    assert b"Left out as unreadable: 1." in result.stdout
    assert b"/cold" not in result.stdout and b"took more than --time" in result.stdout


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupt_cleans_up(tmp_path, tree, ending):
    with subprocess.Popen(
            [sys.executable, "-m", "bench", "report", tree, "--work", tmp_path / "w", "--sample=1",
             f"--ringtar={RINGTAR}", "--cache=warm", "--settle=0", "--runs=9999"], cwd=ROOT,
            stdout=subprocess.DEVNULL, stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(ending, signal.SIG_DFL)) as child:
        assert any(b"round 1" in line for line in child.stderr)
        child.send_signal(ending)
        assert b"Traceback" not in child.communicate()[1]
    assert child.returncode == 128 + ending
    assert os.listdir(tmp_path / "w") == []


@pytest.mark.parametrize("args, complaint", [
    (["report", "--job=pack,lsit"], "'lsit'"), (["report", "--contestant=tar,rintar"], "'rintar'"),
    (["report", "--job=list", "--contestant=cp", "--sample=1"], "no race has"),
    (["report", "--html=<b>tree/page"], "being read"), (["report", "--csv=r.json"], "two kinds"),
    (["report", "--csv=missing/r.csv"], "missing/r.csv"), (["tune", "--sample=2"], "--sample"),
    (["sweep", "--engine=urnig", "create/tree/warm", "--tree"], "urnig"),
])
def test_a_refused_command_keeps_earlier_results(tmp_path, tree, args, complaint):
    (tmp_path / "r.json").write_text("earlier")
    assert complaint.encode() in bench(tmp_path, *args, tree, "--work=w", status=2).stderr
    assert (tmp_path / "r.json").read_text() == "earlier"


def test_tune_searches_every_option_and_one_run_proves_nothing(tmp_path, tree):
    result = bench(tmp_path, "tune", tree, "--work=w", "--sample=1", "--cache=warm")
    search, confirm = saved(tmp_path)["races"]
    assert {name.partition("=")[0] for name in search["results"]} == {
        "defaults", "defaults-again", "--threads", "--queue-depth", "--engine", "--ring-size",
        "--direct-io"}
    assert "defaults-again" in confirm["results"]
    assert b"TAR_OPTIONS" not in result.stdout and b"keep the defaults" in result.stdout


def runs(factor):
    return Result([Sample(factor * time, 0, 0, 0) for time in STEADY])


def test_an_archive_is_checked_again_only_if_its_bytes_are_new(tmp_path):
    seen = []
    check = checks.once_for_each_content(tmp_path, seen.append)
    for content in (b"a", b"a", b"b", b"a"):
        (tmp_path / "a.tar").write_bytes(content)
        check(content)
    assert seen == [b"a", b"b"]


@pytest.mark.parametrize("again, tuned, wins", [
    (1, 0.8, True), (1, 0.98, False), (1, 1.3, False), (0.7, 0.62, False), (0.9, 0.5, True),
])
def test_a_setting_wins_only_beyond_the_defaults_own_noise(again, tuned, wins):
    results = {"defaults": runs(1), "defaults-again": runs(again), "--threads=1": runs(tuned)}
    assert tune.judge(results, 3)[0] == ("--threads=1" if wins else None)


@pytest.mark.parametrize("freedom, risk, t", [(1, 0.05, 12.706), (4, 0.01, 4.604),
                                              (30, 0.05, 2.042)])
def test_students_t_matches_the_tables(freedom, risk, t):
    assert noise.student(freedom, risk) == pytest.approx(t, rel=0.001)


def test_noise_seldom_passes_for_a_change_and_a_stall_hides_none():
    draw = random.Random(1)

    def times(factor):
        return [factor * draw.lognormvariate(0, 0.1) for _ in range(14)] + [10]

    assert sum(noise.change(times(1), times(1)).beyond_noise for _ in range(100)) <= 8
    assert all(noise.change(times(1), times(1.3)).beyond_noise for _ in range(20))


@pytest.mark.parametrize("waits, cpu, size, cause", [
    ({"open": 0.3, "fill": 0.3, "sync": 0.35}, 0, 1000, limits.LATENCY),
    ({"open": 0.1, "fill": 0.8}, 0, 1 << 30, limits.BANDWIDTH),
    ({"open": 0.3, "flush": 0.2, "sync": 0.2}, 0, 1000, limits.WRITES),
    ({"source": 0.9}, 0, 1000, limits.ARCHIVE), ({"fill": 0.9}, 9999, 1000, limits.CPU),
    ({"fill": 0.1}, 0, 1000, "none"),
])
def test_the_limit_follows_the_waits(waits, cpu, size, cause):
    assert limits.find([Sample(1, cpu, 0, 0, waited_seconds=waits)], Counts(1, size)).cause == cause


def test_throughput_is_the_slope_of_the_progress():
    assert page.rates([(1, 0), (3, 4e6), (4, 10e6)]) == [(0, 1, 0), (1, 3, 2), (3, 4, 6)]


def made_up(path, times, name="ringtar", machine="a", size=10, sampled=False):
    counts = {"files": 1, "bytes": size}
    samples = [{"seconds": time, "cpu_seconds": 0, "peak_mib": 0, "output_bytes": 0}
               for time in times]
    path.write_text(json.dumps({
        "version": 2, "setting": {"machine": machine}, "errors": [], "races": [{
            "race": "pack/tree/warm", "data": counts | {"sampled": sampled}, "moved": counts,
            "targets": [], "results": {name: {"error": None, "samples": samples}}}]}))
    return str(path)


@pytest.mark.parametrize("times, facts, options, status, said", [
    (STEADY, {}, [], 0, "within the noise"),
    ([1.3 * t for t in STEADY], {}, [], 1, "+30.0% (+27.4% to +32.6%)"),
    ([1.3 * t for t in STEADY], {}, ["--threshold=40"], 0, "within the threshold"),
    ([0.5 * t for t in STEADY], {}, [], 0, "1 faster"),
    ([0.7, 1.3, 2.5], {}, [], 0, "within the noise"), ([9], {}, [], 0, "more --runs"),
    ([], {}, [], 2, "1 failed"), (STEADY, {"name": "tar"}, [], 2, "in common"),
    (STEADY, {"machine": "b"}, [], 0, "'machine' differs"),
    ([2 * t for t in STEADY], {"size": 20, "sampled": True}, [], 0, "the data differs"),
    ([0.8 * t for t in STEADY], {"size": 5, "sampled": True}, [], 0, "the same --sample"),
    ([1.3 * t for t in STEADY], {"size": 5, "sampled": True}, [], 1, "1 are slower"),
    ([float("nan")], {}, [], 2, "new: not a result file"),
])
def test_compare(tmp_path, capsys, times, facts, options, status, said):
    files = made_up(tmp_path / "old", STEADY), made_up(tmp_path / "new", times, **facts)
    assert cli.main(["compare", *files, *options]) == status
    assert said in "".join(capsys.readouterr())


@pytest.mark.parametrize("factor, facts, status, said", [
    (1, {}, 0, "within the noise"), (1.3, {}, 1, "+30.0%"),
    (1, {"size": 20}, 2, "same --sample"), (1, {"machine": "b"}, 2, "5.json: its 'machine'"),
])
def test_compare_pools_the_runs_of_a_folder(tmp_path, capsys, factor, facts, status, said):
    for name, scale in ("old", 1), ("new", factor):
        make_tree(tmp_path / name, {"page.html": ""})
        for turn, time in enumerate(STEADY):
            made_up(tmp_path / name / f"{turn}.json", [scale * time], **facts if turn == 5 else {})
    assert cli.main(["compare", f"{tmp_path}/old", f"{tmp_path}/new"]) == status
    assert said in "".join(capsys.readouterr())


@pytest.mark.parametrize("text", ["", "[]", '{"version": 3}', '{"version": 2}', "[" * 9999])
def test_a_file_that_holds_no_results_is_named(tmp_path, capsys, text):
    (tmp_path / "bad").write_text(text)
    assert cli.main(["compare", str(RELEASED), str(tmp_path / "bad")]) == 2
    assert "bad: not a result file" in capsys.readouterr().err


def test_a_race_that_broke_off_fails_the_comparison(tmp_path):
    document = json.loads(RELEASED.read_text())
    document |= {"races": document["races"][:1], "errors": ["list: disk full"]}
    (tmp_path / "new").write_text(json.dumps(document))
    assert cli.main(["compare", str(RELEASED), str(tmp_path / "new")]) == 2


def test_the_releases_results_still_load(tmp_path):
    assert cli.main(["compare", str(RELEASED), str(RELEASED)]) == 0
    assert cli.main(["convert", str(RELEASED), f"--csv={tmp_path}/c", f"--html={tmp_path}/h"]) == 0
    assert len((tmp_path / "c").read_text().splitlines()) == 1 + 5 * 3
    assert "<h2>create/few/warm</h2>" in (tmp_path / "h").read_text()


def test_a_name_is_no_formula_in_csv(tmp_path):
    cli.main(["convert", made_up(tmp_path / "r", [1], name="=1+1"), f"--csv={tmp_path}/c"])
    assert ",'=1+1," in (tmp_path / "c").read_text()


def test_an_old_python_is_named_and_does_not_pass_for_a_slowdown():
    script = "import runpy, sys; sys.version_info = (3, 6, 8); runpy.run_path(sys.argv[1])"
    result = run(sys.executable, "-c", script, ROOT / "packaging/ringtar-bench.in", status=2)
    assert f"3.10 or later, and {sys.executable} is 3.6.".encode() in result.stderr


def test_condas_python_can_time_a_run(monkeypatch):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    with runner._memory_file() as file:
        file.write(b"output")
        assert runner._contents(file) == b"output"
