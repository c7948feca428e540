"""Writing to S3 and reading back, on two real servers."""

import itertools
import json
import os
import random
import re
import signal
import tarfile
import uuid

import pytest

from support import RINGTAR, assert_same_tree, finish, make_tree, program, restore, ringtar, run
from support import faults, s3, started
from support.jobs import MPI_ENV, mpi_command
from support.process import eventually
from support.web import Reply, Server, files, s3_error

MIB = 1 << 20
SMALL_PARTS = "--part-size=5M"
DENIED = s3_error(403, "AccessDenied")
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
SET = ("--shard-samples=2", "--sort=name")


@pytest.fixture(scope="module")
def minio(tmp_path_factory):
    with s3.minio(tmp_path_factory.mktemp("minio")) as url:
        yield url


@pytest.fixture(scope="module")
def rclone(tmp_path_factory):
    with s3.rclone_server(tmp_path_factory.mktemp("rclone")) as url:
        yield url


@pytest.fixture
def bucket(request, tmp_path):
    """In MinIO, unless the test asks for both servers."""
    url = request.getfixturevalue(getattr(request, "param", "minio"))
    with s3.Bucket(url, f"b{uuid.uuid4().hex}", make_tree(tmp_path / "home", {})) as made:
        yield made


both_servers = pytest.mark.parametrize("bucket", ["minio", "rclone"], indirect=True)
each_codec = pytest.mark.parametrize("codec", [
    "--zstd", *(pytest.param(name, marks=pytest.mark.full) for name in ("--with-index", "--gzip"))])


@pytest.fixture
def small(tmp_path):
    return make_tree(tmp_path / "small", {f"{n}.txt": b"%d" % n * 100 for n in range(5)})


@pytest.fixture
def large(tmp_path):
    """Three parts and a little, however it is compressed."""
    noise = random.Random(1)
    return make_tree(tmp_path / "large",
                     {f"{n:02}": noise.randbytes(MIB) + bytes(300_000) for n in range(16)})


def parts(requests):
    return {request.part: request.size for request in requests if request.part}


def local_bytes(tmp_path, *args):
    ringtar("-cf", tmp_path / "local", "--no-sync", *args)
    return (tmp_path / "local").read_bytes()


@both_servers
@each_codec
def test_an_archive_has_the_bytes_of_a_local_one(tmp_path, bucket, large, codec):
    requests = bucket.proxy.watch()
    bucket.ringtar("-cf", f"{bucket.url}/a", codec, SMALL_PARTS, "-W", "-C", large, ".")
    sizes = parts(requests)
    assert len(sizes) > 3 and {sizes[n] for n in range(1, len(sizes))} == {5 * MIB}
    assert all("content-md5" in request.headers for request in requests if request.size)
    assert not any("checksum" in name for request in requests for name in request.headers)
    assert bucket.rclone("cat", "a") == local_bytes(tmp_path, codec, "-C", large, ".")
    restore("gnu", tmp_path / "local", tmp_path / "gnu")
    assert_same_tree(large, tmp_path / "gnu")
    bucket.ringtar("-xf", f"{bucket.url}/a", "-C", make_tree(tmp_path / "out", {}))
    assert_same_tree(large, tmp_path / "out")


@both_servers
def test_odd_keys(tmp_path, bucket, small):
    key = "a b/c+d=e%20f/é世界 &?#~*'(x).tar"
    bucket.ringtar("-cf", f"{bucket.url}/{key}", "--with-index", "-C", small, ".")
    assert bucket.rclone("cat", key) == local_bytes(tmp_path, "-C", small, ".")
    assert bucket.ringtar("-xOf", f"{bucket.url}/{key}", "--with-index", "./1.txt").stdout == (
        b"1" * 100)


@both_servers
def test_a_set_replaces_a_larger_one(tmp_path, bucket, small):
    pattern = f"{bucket.url}/a b+c/s-%02d.tar"
    bucket.ringtar("-cf", pattern, "--shard-samples=1", "-C", small, ".")
    requests = bucket.proxy.watch()
    assert not bucket.ringtar("-cf", pattern, *SET, "-W", "--dali-index", "-C", small, ".").stderr
    assert [r.path for r in requests if r.completes][-1].endswith(".json")
    bucket.rclone("copy", "a b+c", tmp_path / "copy")
    ringtar("-cf", make_tree(tmp_path / "local", {}) / "s-%02d.tar", *SET, "--dali-index", "-C",
            small, ".")
    assert ({path.name: path.read_bytes() for path in (tmp_path / "copy").iterdir()}
            == {path.name: path.read_bytes() for path in (tmp_path / "local").iterdir()})
    bucket.ringtar("--check", "-f", pattern)
    bucket.ringtar("-df", f"{bucket.url}/a b+c/s-set.tar.json", "-C", small)


@both_servers
def test_only_the_names_of_the_set_are_listed(bucket, small):
    """The folder may hold millions of others, and some that XML cannot carry."""
    for key in ("d/other%01", "d/s7.tar"):
        bucket.request("PUT", f"/{key}", "--data", "x")
    stderr = bucket.ringtar("-cf", f"{bucket.url}/d/s%d.tar", *SET, small).stderr
    assert b"d/s7.tar: Not a part of this set" in stderr and b"Cannot" not in stderr


@pytest.mark.parametrize("options", [["-I", "gzip"], ["-G"]])
def test_an_archive_of_unknown_size(tmp_path, bucket, small, options):
    bucket.ringtar("-cf", f"{bucket.url}/a", *options, "-C", small, ".")
    bucket.ringtar("-df", f"{bucket.url}/a", "-C", small)


def test_a_dump_does_not_replace_the_one_that_it_builds_on(tmp_path, bucket, small):
    dump = ("-g", tmp_path / "snar", "-cf", f"{bucket.url}/a", "-C", small, ".")
    bucket.ringtar(*dump)
    full = bucket.get("a")
    assert b"give it a new name" in bucket.ringtar(*dump, status=2).stderr
    assert bucket.get("a") == full
    bucket.ringtar("--backup=none", *dump)


@pytest.mark.parametrize("args, part", [
    (".", 16), ("--resume .", 11), (f"{SMALL_PARTS} -g ../snapshot .", 16),
    (f"{SMALL_PARTS} -I cat .", 16), (f"{SMALL_PARTS} --from-archive=big", 16)])
def test_parts_grow_with_the_archive(tmp_path, bucket, args, part):
    member = tarfile.TarInfo("member")
    member.size = 100 << 30
    source = make_tree(tmp_path / "src", {"big": member.tobuf()})
    os.truncate(source / "big", member.size + 10240)
    os.link(source / "big", source / "link")
    requests = bucket.proxy.watch(lambda request: DENIED if request.part else None)
    bucket.ringtar("-cf", f"{bucket.url}/a", *args.split(), cwd=source, status=2)
    assert set(parts(requests).values()) == {part * MIB}


def test_a_file_is_packed_as_it_is_when_its_turn_comes(tmp_path, bucket):
    between = {f"b{n}": b"" for n in range(300)}
    source = make_tree(tmp_path / "src", {"a": b"", **between, "log": b"1"})
    os.truncate(source / "a", 64 * MIB)

    def grow(request):
        if request.part == 1:
            (source / "log").write_bytes(b"12")

    bucket.proxy.watch(grow)
    run("prlimit", "--nofile=128", RINGTAR, "-cf", f"{bucket.url}/a", SMALL_PARTS, "--ring-size=4M",
        "--with-index", "-C", source, ".", env=bucket.env)
    assert bucket.ringtar("-xOf", f"{bucket.url}/a", "./log").stdout == b"12"


def test_the_estimate_leaves_no_trace(tmp_path, bucket, small):
    args = ("-v", "-C", small, "-T-", "missing", "--exclude=3.txt", "-C", "..", "small")
    local, remote = (bucket.ringtar("-cf", name, *args, input=b"1.txt\n2.txt\n", status=2)
                     for name in (tmp_path / "a", f"{bucket.url}/a"))
    assert (remote.stdout, remote.stderr) == (local.stdout, local.stderr)
    assert bucket.get("a") == (tmp_path / "a").read_bytes()


def test_side_files_stay_in_the_standard_class(tmp_path, bucket, small):
    requests = bucket.proxy.watch()
    options = ("--storage-class=REDUCED_REDUNDANCY", "-C", small, ".")
    bucket.ringtar("-cf", f"{bucket.url}/s%d.tar", *SET, *options)
    bucket.ringtar("-cf", f"{bucket.url}/a.tar", "--with-index", f"--manifest={bucket.url}/sums",
                   *options)
    classed = {r.path.rpartition("/")[2] for r in requests if "x-amz-storage-class" in r.headers}
    assert classed == {"a.tar", "s0.tar", "s1.tar", "s2.tar"}
    assert set(bucket.objects()) - classed == {"a.tar.rtidx", "sums", "sset.tar.json",
                                               "sset.tar.rtidx"}
    run("sha256sum", "-c", input=bucket.get("sums"), cwd=small)


def test_a_cold_shard_is_named(bucket, small):
    bucket.ringtar("-cf", f"{bucket.url}/s%d.tar", *SET, "-C", small, ".")
    cold = s3_error(403, "InvalidObjectState")
    bucket.proxy.watch(lambda r: cold if r.method == "GET" and r.path.endswith("1.tar") else None)
    assert b"3.txt" in bucket.ringtar("-tf", f"{bucket.url}/s%d.tar").stdout
    assert re.search(rb"/s1.tar: .* must be restored",
                     bucket.ringtar("-xOf", f"{bucket.url}/s%d.tar", status=2).stderr)


@pytest.mark.parametrize("name, options", [("a.tar", ()), ("s%d.tar", SET)])
def test_purge_and_remove_files(tmp_path, bucket, small, name, options):
    url = f"{bucket.url}/{name}"
    bucket.ringtar("-cf", url, *options, "-C", tmp_path, "small")
    (small / "1.txt").write_bytes(b"2" * 100)
    bucket.ringtar("--purge", "-f", url, "-C", tmp_path, status=1)
    assert os.listdir(small) == ["1.txt"]
    before = bucket.objects()
    bucket.ringtar("-cf", url, *options, "--remove-files", "-C", tmp_path, "small", status=2)
    assert bucket.objects() == before
    bucket.ringtar("-cf", f"{bucket.url}/new/{name}", *options, "--remove-files", "-C", tmp_path,
                   "small")
    assert not small.exists()


JOBS = {"archive": ("a.tar", "--with-index"), "set": ("s%d.tar", "--shard-samples=3")}
PASSING = [s3_error(503, "SlowDown"), "reset", "lose", "cut", Reply(429), Reply(500)]


def test_each_request_may_fail_once(bucket, small):
    name, option = JOBS["archive"]
    for args in ("-cf", f"{bucket.url}/{name}", option, "-C", small, "."), (
            "-df", f"{bucket.url}/{name}", "-C", small):
        bucket.ringtar(*args)
        expected, requests = bucket.objects(), bucket.proxy.watch()
        bucket.ringtar(*args)
        for n in range(len(requests)):
            bucket.proxy.watch(
                lambda r: PASSING[n % len(PASSING)] if r.number == n else None)
            assert bucket.ringtar(*args).stderr == b"", n
            assert bucket.objects() == expected, n


@pytest.mark.full
@pytest.mark.parametrize("fault", PASSING)
def test_all_requests_may_fail_once(bucket, small, fault):
    pattern, failed = f"{bucket.url}/s%d.tar", set()

    def every_other_time(request):
        name = request.method, request.target, request.headers.get("range")
        failed.symmetric_difference_update({name})
        return fault if name in failed else None

    args = ("-cf", pattern, "--shard-samples=3", "-C", small, ".")
    bucket.ringtar(*args)
    expected = bucket.objects()
    bucket.proxy.watch(every_other_time)
    assert bucket.ringtar(*args).stderr == b"" and bucket.objects() == expected
    assert bucket.ringtar("-df", pattern, "-C", small).stderr == b""


@pytest.mark.parametrize("job", JOBS)
def test_each_request_may_be_the_last(tmp_path, bucket, small, job):
    """From some request on the server refuses all but aborts."""
    name, option = JOBS[job]
    newer = make_tree(tmp_path / "newer", {f"{n}.new": b"new" for n in range(5)})

    def pack(source, **options):
        return bucket.ringtar("-cf", f"{bucket.url}/{name}", option, "-C", source, ".", **options)

    pack(small)
    old, requests = bucket.objects(), bucket.proxy.watch()
    pack(newer)
    new = bucket.objects()
    for n in range(len(requests)):
        if bucket.objects() != old:
            bucket.proxy.watch()
            pack(small)
        seen = bucket.proxy.watch(lambda r: DENIED if r.number >= n and not (
            r.method == "DELETE" and "uploadId" in r.query) else None)
        result, now = pack(newer, status=(0, 2)), bucket.objects()
        switching = any(r.completes or (r.method == "DELETE" and not r.query) for r in seen[:n])
        if result.returncode == 0:
            assert now == new, n
        elif not switching:
            assert now == old and b"Access is denied" in result.stderr, n
        elif job == "set":
            assert now == new or "sset.tar.json" not in now, n
    assert not any(bucket.uploads(key) for key in new)


@pytest.mark.full
@pytest.mark.release_only
@pytest.mark.parametrize("kind", [pytest.param("alloc", marks=pytest.mark.long), "thread"])
def test_each_local_call_may_fail(bucket, small, kind):
    args = ("-cf", f"{bucket.url}/a.tar", "--with-index", "-W", "--numeric-owner", "-C", small,
            "1.txt")
    bucket.ringtar(*args)
    expected = bucket.objects()
    for done in faults.sweep(kind, lambda: None, *args, env=bucket.env):
        assert bucket.objects() == expected, done.story


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("kind", ["open", "read", "write", "alloc", "thread"])
def test_each_local_call_may_fail_in_a_set(bucket, small, kind):
    name = f"{bucket.url}/s%d.tar"
    args = ("-cf", name, "--shard-samples=1", "--numeric-owner", "-C", small, "1.txt", "2.txt")
    bucket.ringtar(*args)
    expected, content = bucket.objects(), bucket.ringtar("-xOf", name).stdout
    for done in faults.sweep(kind, lambda: None, *args, env=bucket.env):
        found = bucket.objects()
        if found != expected:
            # It has lost a member, or has failed in the switch, where the set has no list.
            assert done.returncode, done.story
            assert b"previous errors" in done.stderr or "sset.tar.json" not in found, done.story
            bucket.ringtar(*args)
    if kind != "read":
        for done in faults.sweep(kind, lambda: None, "-xOf", name, env=bucket.env):
            assert done.returncode or done.stdout == content, done.story


def test_no_failed_read_ends_well(bucket, small):
    bucket.ringtar("-cf", f"{bucket.url}/s%d.tar", *SET, "-C", small, ".")
    requests = bucket.proxy.watch()
    bucket.ringtar("-xOf", f"{bucket.url}/s%d.tar")
    for n in range(len(requests)):
        bucket.proxy.watch(lambda r: Reply(500) if r.number >= n else None)
        result = bucket.ringtar("-xOf", f"{bucket.url}/s%d.tar", status=2,
                                env={"RINGTAR_HTTP_ATTEMPTS": 1})
        assert b"HTTP 500" in result.stderr, n


@pytest.mark.parametrize("reply", [s3_error(200, "InternalError"), Reply(200, b"  \n")])
def test_a_completion_can_fail_with_200(bucket, small, reply):
    requests = bucket.proxy.watch(lambda request: reply if request.completes else None)
    result = bucket.ringtar("-cf", f"{bucket.url}/a", small, status=2,
                            env={"RINGTAR_HTTP_ATTEMPTS": 2})
    assert b"tried 2 times" in result.stderr and sum(r.completes for r in requests) == 2
    assert not bucket.objects() and not bucket.uploads("a")


def test_a_lost_completion_is_recognized(bucket, small):
    losses = ["lose"]
    bucket.proxy.watch(lambda r: r.completes and (losses.pop() if losses else s3_error(
        404, "NoSuchUpload")) or None)
    bucket.ringtar("-cf", f"{bucket.url}/a", small)
    # The same object, but from an earlier job.
    bucket.ringtar("-cf", f"{bucket.url}/a", small, status=2)


def test_a_signal_aborts_the_upload(bucket, small):
    requests = bucket.proxy.watch(lambda request: "stall" if request.part else None)
    with started(RINGTAR, "-cf", f"{bucket.url}/a", small, env=bucket.env) as job:
        eventually(lambda: parts(requests), "a part")
        assert bucket.uploads("a") == 1
        job.terminate()
        finish(job, -signal.SIGTERM)
    assert not bucket.uploads("a")


def interrupt(bucket, *args):
    bucket.proxy.watch(lambda request: DENIED if request.part >= 3 else None)
    bucket.ringtar(*args, status=2)
    return bucket.proxy.watch()


@both_servers
@each_codec
def test_resume_sends_only_the_rest(tmp_path, bucket, large, codec):
    args = ("-cf", f"{bucket.url}/a", "--resume", codec, SMALL_PARTS, "-C", large, ".")
    requests = interrupt(bucket, *args)
    assert not bucket.objects()
    [journal] = (bucket.home / ".local/state/ringtar").iterdir()
    assert s3.SECRET.encode() not in journal.read_bytes()
    assert bucket.ringtar(*args).stderr == b""
    assert min(parts(requests)) == 3 and not journal.exists()
    assert bucket.get("a") == local_bytes(tmp_path, codec, "-C", large, ".")


@pytest.mark.parametrize("codec", ["--no-index", "--zstd"])
@pytest.mark.parametrize("name, first_part", [("00", 1), ("07", 2)])
def test_resume_sends_again_what_has_changed(tmp_path, bucket, large, codec, name, first_part):
    args = ("-cf", f"{bucket.url}/a", "--resume", codec, SMALL_PARTS, "-C", large, ".")
    requests = interrupt(bucket, *args)
    (large / name).write_bytes(random.Random(2).randbytes(MIB + 300_000))
    bucket.ringtar(*args)
    assert min(parts(requests)) == first_part
    assert bucket.get("a") == local_bytes(tmp_path, codec, "-C", large, ".")


def test_resume_trusts_no_part_from_before_a_change(tmp_path, bucket, large):
    args = ("-cf", f"{bucket.url}/a", "--resume", SMALL_PARTS, "-C", large, ".")
    interrupt(bucket, *args)
    (large / "00").write_bytes(bytes(MIB + 300_000))
    bucket.proxy.watch(lambda request: DENIED if request.part else None)
    bucket.ringtar(*args, status=2)
    bucket.proxy.watch()
    bucket.ringtar(*args)
    assert bucket.get("a") == local_bytes(tmp_path, "-C", large, ".")


def test_resume_after_a_kill_in_the_completion(bucket, large):
    args = ("-cf", f"{bucket.url}/a", "--resume", "--with-index", SMALL_PARTS, "-C", large, ".")
    server = bucket.proxy.backend

    def complete_and_kill(request):
        reply = server(request)
        if request.completes:
            job.kill()
        return reply

    bucket.proxy.backend = complete_and_kill
    with started(RINGTAR, *args, env=bucket.env) as job:
        finish(job, -signal.SIGKILL)
    bucket.proxy.backend, requests = server, bucket.proxy.watch()
    assert bucket.ringtar(*args).stderr == b"" and not parts(requests)
    bucket.ringtar("-df", f"{bucket.url}/a", "--with-index", "-C", large)


@pytest.mark.full
def test_listings_come_in_pages(tmp_path, bucket, large):
    def one_at_a_time(request):
        reply = server(request)
        if request.method == "GET" and reply.body.count(b"<Part>") > 1:
            first = re.search(b"<Part>.*?</Part>", reply.body)[0]
            return Reply(200, b"<ListPartsResult><IsTruncated>true</IsTruncated>%s"
                              b"</ListPartsResult>" % first)
        if "list-type" in request.query:
            page = (b"<Contents><Key>s7.tar</Key></Contents>"
                    if request.query.get("continuation-token") == "a+b=" else
                    b"<IsTruncated>true</IsTruncated>"
                    b"<NextContinuationToken>a+b=</NextContinuationToken>")
            assert b"Signature" not in reply.body
            return Reply(200, b"<ListBucketResult>%s</ListBucketResult>" % page)
        return reply

    args = ("-cf", f"{bucket.url}/s%d.tar", "--resume", "--shard-size=1G", SMALL_PARTS, large)
    requests = interrupt(bucket, *args)
    server, bucket.proxy.backend = bucket.proxy.backend, one_at_a_time
    assert b"s7.tar: Not a part of this set" in bucket.ringtar(*args).stderr
    assert min(parts(requests)) == 3


@pytest.mark.release_only
@pytest.mark.full
def test_few_descriptors_are_enough(tmp_path, bucket, large):
    for args in (("-c", "--shard-samples=1", "-C", large, "."), ("-x", "-C", tmp_path / "home")):
        run("prlimit", "--nofile=64", RINGTAR, "-f", f"{bucket.url}/s%d.tar", *args, env=bucket.env)


@pytest.mark.full
@pytest.mark.parametrize("resume", [(), ("--resume",)])
def test_adding_to_a_set_may_fail_at_any_request(tmp_path, bucket, small, resume):
    more = make_tree(tmp_path / "more", {"new.txt": b"new"})
    old = b"1" * 100
    for n in itertools.count():
        pattern, requests = f"{bucket.url}/{n}/s%d.tar", bucket.proxy.watch()
        bucket.ringtar("-cf", pattern, "--shard-samples=5", "-C", small, "1.txt")
        args = ("-uf", pattern, *resume, "--storage-class=STANDARD", "-C", more, "new.txt")
        requests = bucket.proxy.watch(lambda r: DENIED if r.number >= n else None)
        failed = bucket.ringtar(*args, status=(0, 2)).returncode
        bucket.proxy.watch()
        assert bucket.ringtar("-xOf", pattern).stdout == old + b"new" * (not failed), n
        bucket.ringtar(*args)
        assert bucket.ringtar("-xOf", pattern).stdout == old + b"new", n
        bucket.ringtar("--check", "-f", pattern)
        if len(requests) <= n:
            break


@pytest.mark.parametrize("args, refusal, first, times", [
    (("-r", *SET, "--zstd", "0.txt"), DENIED, 0, 6), (("-r", "0.txt"), Reply(400), 3, 1),
    (("-c", *SET, "-T/dev/null"), DENIED, 3, 6)])
def test_no_answer_is_not_taken_for_no_set(bucket, small, args, refusal, first, times):
    pattern = f"{bucket.url}/s%d.tar"
    before = None
    for n in range(first, first + 3):  # the requests by which it looks for the set
        if bucket.objects() != before:
            bucket.proxy.watch()
            bucket.ringtar("-cf", pattern, *SET, "--zstd", "-C", small, "1.txt")
            before = bucket.objects()
        bucket.proxy.watch(lambda r: refusal if n <= r.number < n + times else None)
        result = bucket.ringtar("-f", pattern, *args, cwd=small, status=(0, 2),
                                env={"RINGTAR_HTTP_ATTEMPTS": 1})
        if result.returncode:
            assert bucket.objects() == before and b"(HTTP %d" % refusal.status in result.stderr, n
        else:
            assert bucket.objects()["s0.tar"] == before["s0.tar"], n
            assert bucket.get("s1.tar").startswith(ZSTD_MAGIC), n


@pytest.mark.parametrize("name, options", [("b.tar", ()), ("s%d.tar", SET)])
def test_from_archive(tmp_path, bucket, small, name, options):
    bucket.ringtar("-cf", f"{bucket.url}/a.zst", "--zstd", "-C", small, ".")
    for target in (f"{bucket.url}/{name}", tmp_path / name):
        bucket.ringtar("-cf", target, *options, f"--from-archive={bucket.url}/a.zst")
        assert bucket.ringtar("-xOf", target).stdout == b"".join(b"%d" % n * 100 for n in range(5))


@pytest.mark.full
@pytest.mark.release_only
@pytest.mark.parametrize("name, options", [("a.tar", ("--with-index",)), ("s%d.tar", SET)])
def test_ranks_share_the_reading_but_not_the_writing(tmp_path, bucket, small, name, options):
    url, env, out = f"{bucket.url}/{name}", MPI_ENV | bucket.env, make_tree(tmp_path / "out", {})
    assert b"alone" in run(*mpi_command(2, "-cf", url, *options, "-C", small, "."), env=env).stderr
    run(*mpi_command(2, "-xf", url, "-C", out), env=env)
    assert_same_tree(small, out)


def test_a_lost_list_is_built_again(bucket, small):
    bucket.ringtar("-cf", f"{bucket.url}/s%d.tar", *SET, "-C", small, ".")
    for key in ("sset.tar.json", "sset.tar.rtidx"):
        bucket.request("DELETE", f"/{key}")
    bucket.ringtar("-tf", f"{bucket.url}/s%d.tar", status=2)
    bucket.ringtar("--build-index", "-f", f"{bucket.url}/s%d.tar")
    bucket.ringtar("-xf", f"{bucket.url}/s%d.tar", "--resume", "-C", bucket.home)
    assert_same_tree(small, bucket.home)


@pytest.mark.parametrize("why", ["options", "aborted"])
@pytest.mark.full
def test_resume_starts_again(tmp_path, bucket, large, why):
    args = ("-cf", f"{bucket.url}/a", "--resume", SMALL_PARTS, "-C", large, ".")
    interrupt(bucket, *args)
    codec = "--zstd" if why == "options" else "--no-index"
    if why == "aborted":
        upload = re.search(b"<UploadId>(.*?)<", bucket.request("GET", "?prefix=a&uploads="))[1]
        bucket.request("DELETE", f"/a?uploadId={upload.decode()}")
    assert b"again" in bucket.ringtar(codec, *args).stderr
    assert bucket.get("a") == local_bytes(tmp_path, codec, "-C", large, ".")
    assert not bucket.uploads("a")


@pytest.mark.parametrize("earlier", [False, True])
def test_resume_a_set(bucket, small, large, earlier):
    pattern = f"{bucket.url}/s%d.tar"
    if earlier:
        bucket.ringtar("-cf", pattern, *SET, "-C", small, ".")
    before = bucket.objects()
    args = ("-cf", pattern, "--resume", "--shard-samples=12", SMALL_PARTS, "-W", "-C", large, ".")
    requests = interrupt(bucket, *args)
    assert bucket.objects() == before if earlier else "sset.tar.json" not in bucket.objects()
    bucket.ringtar(*args)
    assert min(parts(r for r in requests if r.path.endswith("s0.tar"))) == 3
    assert sorted(bucket.objects()) == ["s0.tar", "s1.tar", "sset.tar.json", "sset.tar.rtidx"]
    bucket.ringtar("-df", pattern, "-C", large)


@pytest.mark.parametrize("env, cause", [
    ({"AWS_ACCESS_KEY_ID": "other"}, "does not know the access key"),
    ({"AWS_SECRET_ACCESS_KEY": "hush"}, "secret key or the signature is wrong"),
    ({"AWS_SESSION_TOKEN": "hush"}, "session token is not valid"),
    ({"AWS_REGION": "eu-west-1"}, "in the region us-east-1, not eu-west-1"),
    ({"AWS_SECRET_ACCESS_KEY": None}, "only one of"),
    ({"AWS_ACCESS_KEY_ID": None, "AWS_SECRET_ACCESS_KEY": None}, "no AWS keys were found"),
    ({"AWS_PROFILE": "nobody"}, "'nobody' does not exist"),
    ({"AWS_ENDPOINT_URL": "none"}, "endpoint must be"),
    ({}, "bucket does not exist")])
def test_a_wrong_setting_fails_at_once(bucket, small, env, cause):
    url = bucket.url if env else "s3://missing"
    for args in (("-tf", f"{url}/a"), ("-cf", f"{url}/a", small), ("-tf", f"{url}/s%d"),
                 ("-cf", f"{url}/s%d", *SET, small), ("-rf", f"{url}/s%d", small)):
        stderr = bucket.ringtar(*args, env=env, status=2).stderr.decode()
        assert cause in stderr and "tried" not in stderr and "hush" not in stderr, args


def test_anonymous_reading(bucket, small):
    bucket.ringtar("-cf", f"{bucket.url}/a1.tar", "-C", small, ".")
    policy = {"Version": "2012-10-17", "Statement": [{
        "Effect": "Allow", "Principal": "*", "Action": "s3:GetObject",
        "Resource": f"arn:aws:s3:::{bucket.name}/a1.tar"}]}
    bucket.request("PUT", "?policy=", "--data-binary", json.dumps(policy))
    requests = bucket.proxy.watch()
    assert not os.listdir(bucket.home)
    result = bucket.ringtar("-df", f"{bucket.url}/a1.tar", "-C", small,
                            env={"AWS_ACCESS_KEY_ID": None, "AWS_SECRET_ACCESS_KEY": None})
    assert result.stderr == b"" and not any("authorization" in r.headers for r in requests)


def test_a_presigned_url(bucket, small):
    bucket.ringtar("-cf", f"{bucket.url}/a1.tar", "-C", small, ".")
    link = bucket.rclone("link", "a1.tar", "--expire=1h").decode().strip()
    assert link.startswith(bucket.server_url)
    assert ringtar("-df", link, "-C", small).stderr == b""


def test_a_redirect_gets_no_keys(tmp_path, bucket, small):
    ringtar("-cf", tmp_path / "a.zst", "--zstd", "-C", small, ".")
    with Server(files(tmp_path)) as other:
        bucket.proxy.watch(lambda r: Reply(307, headers={
            "Location": f"{other.url}/{r.path.rpartition('/')[2]}"}))
        bucket.ringtar("-df", f"{bucket.url}/a.zst", "-C", small, env={"AWS_SESSION_TOKEN": "hush"})
        assert other.requests and not any(
            name == "authorization" or "amz" in name for r in other.requests for name in r.headers)


NO_KEYS = {"AWS_ACCESS_KEY_ID": None, "AWS_SECRET_ACCESS_KEY": None}


@pytest.mark.parametrize("start, end", [("", "\n"), ("\ufeff", "\r\n\r\n")])
def test_keys_from_a_profile(bucket, small, start, end):
    lines = ["[work]", "; a comment", f"aws_access_key_id:{s3.KEY}",
             f"AWS_SECRET_ACCESS_KEY = {s3.SECRET} ", "[default]", "aws_access_key_id = other",
             "aws_secret_access_key = other"]
    make_tree(bucket.home / ".aws", {"credentials": (start + end.join(lines)).encode()})
    bucket.ringtar("-cf", f"{bucket.url}/a", small, env={**NO_KEYS, "AWS_PROFILE": "work"})
    bucket.ringtar("-tf", f"{bucket.url}/a", env=NO_KEYS, status=2)


def test_a_profile_in_utf16_is_named(bucket):
    make_tree(bucket.home / ".aws", {"config": "[default]\r\n".encode("utf-16")})
    assert b"config: Holds NUL" in bucket.ringtar("-tf", f"{bucket.url}/a", status=2).stderr


def test_a_closed_home_has_no_profile(bucket, user):
    (user.dir / "closed").mkdir(0)
    user.ringtar("-cf", f"{bucket.url}/a", "-T/dev/null",
                 env=bucket.env | {"HOME": user.dir / "closed"})


def test_a_session_token(bucket, small):
    reply = run("curl", "-sSf", "--user", f"{s3.KEY}:{s3.SECRET}", "--aws-sigv4",
                "aws:amz:us-east-1:sts", "--data", "Action=AssumeRole&Version=2011-06-15",
                f"{bucket.server_url}/").stdout.decode()
    env = {variable: re.search(f"<{tag}>(.*?)<", reply)[1] for variable, tag in {
        "AWS_ACCESS_KEY_ID": "AccessKeyId", "AWS_SECRET_ACCESS_KEY": "SecretAccessKey",
        "AWS_SESSION_TOKEN": "SessionToken"}.items()}
    bucket.ringtar("-cWf", f"{bucket.url}/a", "-C", small, ".", env=env)
    bucket.ringtar("-tf", f"{bucket.url}/a", env={**env, "AWS_SESSION_TOKEN": None}, status=2)


@pytest.mark.parametrize("config, endpoint", [
    ("[default]\nendpoint_url = http://127.0.0.1:1/", "http://127.0.0.1:1"),
    ("[default]\nservices = x\nendpoint_url = http://127.0.0.1:1\n[services x]\n"
     "ec2 =\n  endpoint_url = http://127.0.0.1:3\ns3 =\n  endpoint_url = http://127.0.0.1:2",
     "http://127.0.0.1:2")])
def test_an_endpoint_from_a_profile(tmp_path, config, endpoint):
    (tmp_path / "config").write_text(config)
    result = run(program("s3_endpoint"), env={"AWS_CONFIG_FILE": tmp_path / "config"})
    assert result.stdout.decode() == f"{endpoint}\n"


@pytest.mark.parametrize("expiry, refusals, runs", [
    ("2999-01-01T00:00:00Z", 0, 1), ("2999-01-01T00:00:00.5+01:00", 1, 2),
    ("2001-01-01T00:00:00+00:00", 0, None)])
def test_credential_process(bucket, small, expiry, refusals, runs):
    keys = {"Version": 1, "AccessKeyId": s3.KEY, "SecretAccessKey": s3.SECRET, "Expiration": expiry}
    make_tree(bucket.home / ".aws", {
        "keys": json.dumps(keys).encode(),
        "config": b"[default]\ncredential_process = sh -c 'echo >>~/runs; cat ~/.aws/keys'\n"})
    expired = [s3_error(400, "ExpiredToken")] * refusals
    requests = bucket.proxy.watch(lambda r: expired.pop() if r.part and expired else None)
    bucket.ringtar("-cf", f"{bucket.url}/a", small, env=NO_KEYS)
    assert len((bucket.home / "runs").read_text()) == (runs or len(requests))


def test_a_failed_renewal_is_tried_again(bucket, small):
    keys = {"Version": 1, "AccessKeyId": s3.KEY, "SecretAccessKey": s3.SECRET,
            "Expiration": "2001-01-01T00:00:00Z"}
    make_tree(bucket.home / ".aws", {
        "keys": json.dumps(keys).encode(),
        "config": b"[default]\ncredential_process = sh -c '! rm ~/down && cat ~/.aws/keys'\n"})
    bucket.proxy.watch(lambda r: (bucket.home / "down").touch() if r.part else None)
    bucket.ringtar("-cf", f"{bucket.url}/a", small, env=NO_KEYS)
    assert bucket.objects() and not (bucket.home / "down").exists()


@pytest.mark.parametrize("setting, cause", [
    ("credential_process = false hush", b"credential_process failed"),
    ("credential_process = echo hush", b"did not print keys"), ("role_arn = x", b"needs a role")])
def test_a_profile_without_usable_keys(bucket, setting, cause):
    make_tree(bucket.home / ".aws", {"config": f"[default]\n{setting}\n".encode()})
    requests = bucket.proxy.watch()
    stderr = bucket.ringtar("-tf", f"{bucket.url}/a", env=NO_KEYS, status=2).stderr
    assert cause in stderr and b"hush" not in stderr and not requests


@pytest.mark.parametrize("args, cause", [
    ("-cf {} .", "s3://BUCKET/KEY"), ("-cf {}/dir/ .", "s3://BUCKET/KEY"),
    ("-rf {}/a .", "needs a local archive"), ("-cMf {}/a .", "cannot have a URL"),
    ("-cf a --storage-class=GLACIER .", "packs into s3://"),
    ("-cWf {}/a --storage-class=DEEP_ARCHIVE .", "cannot read back"),
    ("-cf {0}/a --with-index={0}/a .", "different names"),
    ("-cf {}/\udce9 .", "must be UTF-8"),
    ("-cf {0}/a -g {0}/snapshot .", "must be a local file")])
def test_refusals(bucket, small, args, cause):
    assert cause in bucket.ringtar(*args.format(bucket.url).split(), cwd=small,
                                   status=2).stderr.decode()
    assert not bucket.objects()
