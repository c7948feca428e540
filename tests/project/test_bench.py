"""The benchmarks run, judge correctly and catch wrong output. Nothing here depends on a time."""

import json
import os
import shutil
import sys
from xml.etree import ElementTree

import pytest

from bench import chart, datasets, slowfs, suites
from bench.race import Bound, Result, Sample, Target
from support import (RINGTAR, ROOT, Symlink, assert_same_tree, make_tree, need_conda_program,
                     need_kernel, need_program, need_root, run, snapshot)
from support.samples import noise

pytestmark = [pytest.mark.release_only, pytest.mark.full]

QUICK = ("--runs=1", "--fadvise", "--settle=0", "--data=data", "--json=results.json")


def measure(package, folder, *args, program=RINGTAR, status=0, **env):
    return run(sys.executable, "-m", package, *args[:2], *QUICK, f"--ringtar={program}", *args[2:],
               cwd=folder, env={"PYTHONPATH": ROOT, **env}, status=status)


def races(folder):
    document = json.loads((folder / "results.json").read_text())
    return {race["race"]: race for race in document["races"]}


def stand_in(folder, script):
    """A program to race in ringtar's place: GNU tar, with a fault or a habit that we know."""
    path = make_tree(folder, {"stand-in": f'#!/bin/sh\n[ "$1" = --version ] && exit\n{script}\n'})
    (path / "stand-in").chmod(0o755)
    return path / "stand-in"


def test_a_data_set_is_the_same_each_time_it_is_made(tmp_path):
    first, second = (datasets.obtain("medium", tmp_path / name, 0.001).path for name in "ab")
    assert_same_tree(first, second)
    files = [facts["content"] for facts in snapshot(first).values() if facts["type"] == "file"]
    assert len(set(files)) == 15
    assert all(80 << 10 <= size <= 120 << 10 for size, _ in files)


def test_a_half_made_data_set_is_not_kept(tmp_path):
    def fail(path):
        path.mkdir()
        raise OSError("disk full")

    with pytest.raises(OSError):
        datasets.kept(tmp_path / "set", fail)
    assert os.listdir(tmp_path) == []


def results(**seconds):
    return {name: Result([Sample(time, 0, 10 * time, 0) for time in times])
            for name, times in seconds.items()}


def test_the_lead_is_the_best_peers_median_over_ours_and_memory_is_the_worst():
    measured = results(ours=[1, 2, 9], slow=[20, 20, 20], fast=[1, 8, 8])
    assert Bound("lead", ["slow", "fast"], ["ours"]).value(measured) == 4
    assert Bound("memory", ["ours"], metric="peak_mib").value(measured) == 90
    assert Bound("behind", ["fast"], minus=["ours"], factor=1000).value(measured) == 6000


@pytest.mark.parametrize("peer, copy, verdict", [
    (6, 0.5, "met"), (5, 1, "met"), (5, 0.5, "missed"),
])
def test_either_the_lead_or_the_floor_meets_a_target(peer, copy, verdict):
    target = Target(Bound("lead", ["peer"], ["ours"], at_least=6),
                    Bound("floor", ["ours"], ["cp"], at_most=1.4))
    assert target.verdict(results(ours=[1], peer=[peer], cp=[copy])) == verdict


def test_a_target_names_who_was_absent_and_a_failed_run_meets_none():
    target = Target(Bound("lead", ["a", "b"], ["ours"], at_least=2))
    measured = results(ours=[1], a=[3])
    assert (target.verdict(measured), target.absent(measured)) == ("met", ["b"])
    measured["ours"].error = "wrong output"
    assert target.verdict(measured) == "not measured"


def test_packing_is_raced_against_peers_and_floors_cold_and_warm(tmp_path):
    for program in ("bsdtar", "fio"):
        need_program(program)
    result = measure("bench", tmp_path, "--suite=create", "--data-set=medium", "--scale=0.001",
                     RINGTAR_CONDA=need_conda_program("mksquashfs").parents[1])
    assert b"posix_fadvise" in result.stdout
    evicted, warm = races(tmp_path)
    assert evicted in ("create/medium/data-cold", "create/medium/cached")
    assert warm == "create/medium/warm"
    for race in races(tmp_path).values():
        assert race["results"].keys() >= {"ringtar", "ringtar-threads", "tar", "tar-b2048",
                                          "bsdtar", "bsdtar-b2048", "mksquashfs-32", "cp"}
        assert all(entry["output_bytes"] >= 1 << 20 for entry in race["results"].values())
        assert {target["verdict"] for target in race["targets"]} == {"no target"}
    assert sorted(os.listdir(tmp_path / "data")) == ["archives", "medium-x0.001"]


def test_the_chart_draws_each_rivals_best_time_to_scale(tmp_path):
    seconds = {"ringtar": 2, "ringtar-threads": 1, "tar": 9, "tar-b2048": 8, "bsdtar": None}
    race = {"race": "create/linux/data-cold", "cache_wanted": "cold",
            "results": {name: {"seconds": time} for name, time in seconds.items()}}
    (tmp_path / "results.json").write_text(
        json.dumps({"version": 1, "setting": {"runs": 3}, "races": [race]}))
    chart.main([tmp_path / "results.json", tmp_path / "chart.svg"])
    panel = ElementTree.parse(tmp_path / "chart.svg").find("{*}g")
    assert [text.text for text in panel.findall("{*}text")] == [
        "Pack the Linux source, data-cold", "ringtar", "2.00 s", "GNU tar", "8.00 s"]
    ours, peer = (float(bar.get("width")) for bar in panel.findall("{*}rect"))
    assert peer == 4 * ours


@pytest.mark.parametrize("suite", suites.discover())
def test_every_suite_runs_and_passes_its_checks(tmp_path, suite):
    need_kernel(slowfs.available(), "FUSE")
    if suite.startswith("reflink"):
        need_root()
        need_kernel(os.access("/dev/loop-control", os.W_OK), "loop devices")
    for program in ("zstd", "fusermount3", "mpirun"):
        need_program(program)
    make_tree(tmp_path / "data" / datasets.LINUX, {
        **{f"fs/{number}.c": noise(200_000, number) for number in range(20)},
        "link": Symlink("fs")})
    measure("bench", tmp_path, f"--suite={suite}", "--scale=0.0005", "--cache=warm", status=(0, 1))
    assert {title.split("/")[0] for title in races(tmp_path)} == {suite}
    for race in races(tmp_path).values():
        assert all(result["seconds"] is not None for result in race["results"].values())


@pytest.mark.parametrize("suite, script, complaint", [
    ("create", 'tar --exclude="*3.bin" "$@"', "missing or extra"),
    ("create", 'tar --mode=600 "$@"', "Mode differs"),
    ("create", 'tar --mtime=@1 "$@"', "Mod time differs"),
    ("create", 'tar "$@" && printf wrong | dd of="$2" bs=1 seek=1600 conv=notrunc', "Contents"),
    ("create", 'tar "$@"; exit 1', "exited with 1"),
    ("extract", 'tar --exclude="*3.bin" "$@"', "missing or extra"),
    ("extract", 'tar "$@"; f=$4/few/0000/0000003.bin; printf wrong 1<>"$f"; touch -r "$4/few" "$f"',
     "Contents"),
    ("index-create", 'shift; tar "$@"', "no index was written"),
    ("list", 'tar "$@" | sed 1d', "missing or extra"),
    ("zstd-fetch", 'case $1 in --zstd) exec tar "$@";; esac; tar -xf "$2" -C "$4"', "or extra"),
])
def test_wrong_output_fails_the_race(tmp_path, suite, script, complaint):
    result = measure("bench", tmp_path, f"--suite={suite}", "--data-set=few", "--cache=warm",
                     "--contestant=ringtar", program=stand_in(tmp_path, script), status=2)
    assert complaint.encode() in result.stdout
    assert races(tmp_path)[f"{suite}/few/warm"]["results"]["ringtar"]["seconds"] is None


def test_peak_memory_is_the_contestants_own(tmp_path):
    def peak(script):
        measure("bench", tmp_path, "--suite=list", "--data-set=few", "--cache=warm",
                program=stand_in(tmp_path, f'{script}; exec tar "$@"'))
        return races(tmp_path)["list/few/warm"]["results"]["ringtar"]["peak_mib"]

    assert peak("true") < 8  # less than Python, which started it
    assert peak("dd if=/dev/zero of=/dev/null bs=64M count=1") > 64


def test_an_ordinary_user_races_on_a_tree_of_their_own(user):
    shutil.copytree(ROOT / "bench", user.dir / "bench")
    tree = make_tree(user.dir / "my: tree", {"a\nb": "x", b"\xff\\": "y", "\n\\" * 60: "z",
                                             "link": Symlink("nowhere"), "dir/empty": None})
    os.link(tree / "a\nb", tree / "second name")
    user.own()
    before = snapshot(tree)
    result = user.run(sys.executable, "-m", "bench", f"--ringtar={user.reachable()}", "--runs=1",
                      "--settle=0", "--tree", tree, "--work=.", "--cache=cold",
                      "--suite=create,extract,list", "--contestant=ringtar,tar")
    assert b"cold by: posix_fadvise" in result.stdout
    assert b"no target  lead " in result.stdout
    assert_same_tree(before, tree)
    assert sorted(os.listdir(user.dir)) == ["bench", "my: tree"]


@pytest.mark.parametrize("args, complaint", [
    (["--suite=nothing"], "no suite matches"), (["--data-set=nothing"], "no data set"),
    (["--runs=0"], "--runs"), (["--tree=."], "inside the tree"),
    (["--suite=list", "--data-set=few", "--contestant=nobody"], "no race has"),
    (["--suite=list", "--data-set=few", "--contestant=ringtar,rintar"], "'rintar'"),
])
def test_bad_options_are_refused(tmp_path, args, complaint):
    result = measure("bench", tmp_path, *args, program=stand_in(tmp_path, ""), status=2)
    assert complaint.encode() in result.stderr
    assert not (tmp_path / "results.json").exists()


def test_slowfs_mirrors_reads_and_writes(tmp_path, mounts):
    source = make_tree(tmp_path, {"a/b": "data", "link": Symlink("a")})
    mirror = mounts.slowfs(source, microseconds=10)
    assert_same_tree(source, mirror)
    (mirror / "new").write_text("more")
    assert (source / "new").read_text() == "more"


@pytest.mark.parametrize("grid, names", [
    ([], ["--threads=1", "--threads=2", "--direct-io=off"]),
    (["--grid"], ["--threads=1 --direct-io=off", "--threads=2 --direct-io=off"]),
])
def test_a_sweep_runs_each_setting(tmp_path, grid, names):
    measure("bench.cli", tmp_path, "sweep", "create/few/warm", "--threads=1,2",
            "--direct-io=off", *grid)
    swept = races(tmp_path)["create/few/warm"]["results"]
    assert list(swept) == ["defaults", *names]
    assert all(" ".join(swept[name]["command"][1:]).startswith(name) for name in names)


def test_a_profile_shows_the_programs_samples(tmp_path):
    probe = run(need_program("perf"), "stat", "-e", "cpu-clock", "true", status=None)
    need_kernel(probe.returncode == 0, "perf events")
    result = measure("bench.cli", tmp_path, "profile", "create/tiny-100k/warm", "--scale=0.01",
                     "--frequency=10000")
    assert b"ringtar" in result.stdout.partition(b"By function")[0]
    assert (tmp_path / "perf.data").stat().st_size > 0
