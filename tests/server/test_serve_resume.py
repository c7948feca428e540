"""A download in several parts never joins two versions."""

import os
import random
import resource
import socket

import pytest
from support import make_tree, need_program, need_root, ringtar, run
from support.process import await_tick
from support.samples import MIB, noise
from support.server import packed, serving

CUT = 100_000
ARIA2 = ["--no-conf", "--enable-dht=false", "--async-dns=false", "--file-allocation=none", "-q",
         "-x4", "-s4", "-k1M"]
RESUME = {"curl": ["-fsS", "-C", "-", "-o"], "wget": ["-qc", "-O"],
          "aria2c": [*ARIA2, "-c", "-d/", "-o"]}


def fill(root, seed, size=3 * MIB):
    make_tree(root, {"d/f": noise(size, seed)})
    ringtar("-cf", "plain.tar", "d", cwd=root)
    ringtar("--zstd", "-cf", "indexed.tar.zst", "d", cwd=root)
    return root


@pytest.fixture
def root(tmp_path):
    return fill(tmp_path / "root", 1)


@pytest.fixture
def home(tmp_path):
    return {"HOME": make_tree(tmp_path / "home", {})}


def record(home):
    return home["HOME"] / ".local/state/ringtar/versions"


def resume(client, part, url, *options):
    return run(need_program(client), *options, *RESUME[client], part, url, status=None).returncode


@pytest.mark.parametrize("client, target", [
    *((client, "/pack/d.tar") for client in RESUME),
    *(("wget", target) for target in [
        "/pack/d.tar.zst", "/files/d/f", "/members/plain.tar?name=d/f",
        "/members/indexed.tar.zst?name=d/f"])])
def test_after_a_restart_only_the_same_version_is_resumed(root, home, tmp_path, client, target):
    part = tmp_path / "part"
    with serving(root, env=home) as server:
        old = server.get(target)
    part.write_bytes(old[:2 * MIB])
    with serving(root, env=home) as server:
        assert (resume(client, part, server.url + target), part.read_bytes() == old) == (0, True)
    part.write_bytes(old[:2 * MIB])
    fill(root, 2)
    with serving(root, env=home) as server:
        assert resume(client, part, server.url + target)
        # A download of the new version does not take the old part away.
        server.get(target)
        assert resume(client, part, server.url + target)
    assert part.read_bytes() == old[:2 * MIB]


def test_a_part_that_is_longer_than_the_new_version_does_not_pass_for_whole(root):
    with serving(root) as server:
        server.get("/files/d/f")
        fill(root, 2, CUT)
        server.get("/files/d/f", 412, Range=f"bytes={MIB}-")


@pytest.mark.parametrize("target", ["/pack/d.tar", "/files/d/f"])
def test_a_change_that_keeps_size_and_time_needs_a_named_version(root, target):
    with serving(root, "--plan-cache=0") as server:
        server.get(target, 206, Range="bytes=1-")
        before = (root / "d/f").stat()
        await_tick()
        (root / "d/f").write_bytes(noise(before.st_size, 2))
        os.utime(root / "d/f", ns=(before.st_atime_ns, before.st_mtime_ns))
        for span in ["1-", "0-99", "-5"]:
            assert b"another version" in server.get(target, 412, Range="bytes=" + span)
        answer = server.ask(target, Range="bytes=0-")
        for condition in ["If_Range", "If_Match"]:
            headers = {condition: answer.headers["ETag"]}
            assert server.get(target, 206, Range="bytes=1-", **headers) == answer.body[1:]


def test_wget_is_not_sent_the_whole_for_a_stale_if_range(root, tmp_path):
    (tmp_path / "part").write_bytes(bytes(CUT))
    with serving(root) as server:
        assert resume("wget", tmp_path / "part", server.url + "/pack/d.tar",
                      '--header=If-Range: "old"')
    assert (tmp_path / "part").read_bytes() == bytes(CUT)


def test_aria2c_still_gets_a_changed_tree_from_the_start(root, tmp_path):
    with serving(root, "--plan-cache=0") as server:
        server.get("/pack/d.tar")
        fill(root, 2, 8 * MIB)
        assert resume("aria2c", tmp_path / "new", server.url + "/pack/d.tar",
                      "--max-download-limit=12M") == 0
    assert (tmp_path / "new").read_bytes() == packed(root, "d")


def test_a_range_is_refused_to_whoever_may_hold_another_version(root):
    need_root()
    with serving(root, "--public") as server:
        ask = [need_program("curl"), "-so/dev/null", "-w%{http_code}", server.url + "/files/d/f"]
        run(*ask, user=4242, cwd="/")
        run(*ask, "--head", user=4243, cwd="/")
        fill(root, 2)
        run(*ask, user=4243, cwd="/")
        # The third has had nothing, but may go on with the first one's file.
        assert [run(*ask, "-r5-", user=uid, cwd="/").stdout for uid in (4242, 4243, 0)] == [
            b"412", b"206", b"412"]


def test_another_folder_on_the_same_port_is_another_version(root, home, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        listen = f"--listen=127.0.0.1:{probe.getsockname()[1]}"
    with serving(root, listen, env=home) as server:
        server.get("/pack/d.tar")
    with serving(fill(tmp_path / "other", 2), listen, env=home) as server:
        server.get("/pack/d.tar", 412, Range="bytes=5-")


def test_nothing_is_forgotten_to_make_room(root, home):
    with serving(root, env=home):
        pass
    # Three full tables.
    with open(record(home), "r+b") as file:
        file.seek(512)
        file.write(others := noise(7 * 64 * 512))
    with serving(root, env=home) as server:
        server.get("/files/d/f", 206, Range="bytes=5-")
        fill(root, 2)
        server.get("/files/d/f", 412, Range="bytes=5-")
        assert record(home).read_bytes()[512:].startswith(others)
        assert record(home).stat().st_mode & 0o777 == 0o600
        record(home).unlink()
        server.get("/files/d/f", 206, Range="bytes=5-")


def test_a_record_with_gaps_grants_no_range(root, home):
    with serving(root, env=home) as server:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (512, 512))
        server.get("/files/d/f")
    with serving(root, env=home) as server:
        assert bytes(record(home)) in server.get("/files/d/f", 412, Range="bytes=5-")


def test_a_record_whose_header_was_cut_short_is_completed(root, home):
    with serving(root, env=home) as server:
        record(home).write_bytes(record(home).read_bytes()[:9])
        server.get("/files/d/f")
        server.get("/files/d/f", 206, Range="bytes=5-")


def test_a_damaged_record_does_not_stop_whole_downloads(root, home):
    chance = random.Random(1)
    with serving(root, env=home) as server:
        server.get("/files/d/f")
        sound = record(home).read_bytes()
        for size in [1, 19, 21, 511, 513, *chance.sample(range(100_000), 20)]:
            start = sound[:chance.choice([0, 20, 21])]
            record(home).write_bytes((start + noise(size, size))[:size])
            server.get("/members/plain.tar")
        record(home).write_bytes(b"ringtar versions 2\n")
        server.get("/files/d/f", 412, Range="bytes=5-")
        assert record(home).read_bytes() == b"ringtar versions 2\n"


def test_the_record_stays_out_of_the_served_tree(root, home):
    with serving(root, env={**home, "XDG_STATE_HOME": root / "state"}) as server:
        assert server.get("/pack/.tar") == packed(root, ".")
    assert record(home).exists() and not (root / "state").exists()
