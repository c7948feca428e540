"""The programs that people will point at the server."""

import os

import pytest
from support import (assert_same_tree, make_tree, need_conda_program, need_program, ringtar, run)
from support.samples import MIB, noise
from support.server import packed, serving

ARIA2 = ["--no-conf", "--enable-dht=false", "--async-dns=false", "--file-allocation=none", "-q",
         "-x8", "-s8", "-k1M"]


@pytest.fixture
def root(tmp_path):
    return make_tree(tmp_path / "root", {
        f"d/{n:03}.{kind}": noise(size, n) for n in range(60)
        for kind, size in [("bin", 300_000), ("txt", 10)]})


@pytest.mark.parametrize("suffix, option", [("tar", ""), ("tar.zst", "--zstd")])
def test_curl_into_tar(root, tmp_path, suffix, option):
    need_program("curl")
    out = make_tree(tmp_path / "out", {})
    with serving(root) as server:
        run("bash", "-o", "pipefail", "-c", f'curl -fsS "$1" | tar {option} -x -C "$2"', "-",
            f"{server.url}/pack/d.{suffix}", out)
    assert_same_tree(root, out)


def test_curl_resumes_after_a_cut_and_a_restart(root, tmp_path):
    curl, part = need_program("curl"), tmp_path / "d.tar"
    with serving(root) as server:
        run("bash", "-c", '"$1" -s "$2" | head -c 5000001 >"$3"', "-", curl,
            server.url + "/pack/d.tar", part)
    want = packed(root, "d")
    with serving(root) as server:
        run(curl, "-fsS", "-C", "-", "-o", part, server.url + "/pack/d.tar")
        server.await_log(f" 206 {len(want) - 5000001} ")
    assert part.read_bytes() == want


def test_curl_does_not_resume_into_another_version(root, tmp_path):
    curl, part = need_program("curl"), tmp_path / "d.tar"
    with serving(root) as server:
        start = server.get("/pack/d.tar")[:MIB]
        part.write_bytes(start)
        for name in ["000.bin", "059.bin"]:
            (root / "d" / name).write_bytes(noise(300_000, 99))
        resume = [curl, "-fsS", "-C", "-", "-o", part, server.url + "/pack/d.tar"]
        run(*resume, status=(18, 22))  # the old plan fails
        run(*resume, status=33)  # and the new one is not offered in part


def test_aria2c_with_eight_connections(root, tmp_path):
    with serving(root) as server:
        run(need_program("aria2c"), *ARIA2, "--max-download-limit=12M", "-d", tmp_path, "-o",
            "d.tar", server.url + "/pack/d.tar")
        assert server.metric("scans_total") == 1
    assert (tmp_path / "d.tar").read_bytes() == packed(root, "d")
    assert server.last_log.count('" 206 ') > 1


@pytest.mark.release_only
def test_webdataset_from_urls(root):
    need_program("curl")
    os.mkdir(root / "shards")
    for number in range(2):
        ringtar("-cf", f"shards/{number}.tar", f"d/00{number}.bin", f"d/00{number}.txt", cwd=root)
    script = """if True:
        import sys, webdataset
        for urls in sys.argv[1:]:
            for sample in webdataset.WebDataset(urls, shardshuffle=False):
                print(sample["__key__"], sample["txt"].hex(), sample["bin"][-8:].hex())
    """
    with serving(root) as server:
        lines = run(need_conda_program("python"), "-c", script, server.url + "/pack/d.tar",
                    server.url + "/files/shards/{0..1}.tar").stdout.decode().splitlines()
    assert lines == [f"d/{n:03} {noise(10, n).hex()} {noise(300_000, n)[-8:].hex()}"
                     for n in [*range(60), 0, 1]]
