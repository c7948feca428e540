"""Files, pipes and compression: the same bytes whichever way they come."""

import itertools
import json
import os
import random
import signal
import subprocess

import pytest

from support import RINGTAR, finish, need_program, program, ringtar, run, started
from support.blocks import END, header, member, seekable, skippable, zstd
from support.samples import MIB, evict

SIZES = [0, 1, 511, 512, 70_000, 3 * MIB + 5, 4096, 300_000, MIB, 9] + [5000] * 100
FILES = {f"f{i}": random.Random(i).randbytes(size) for i, size in enumerate(SIZES)}
PLAIN = b"".join(member(name.encode(), data) for name, data in FILES.items()) + END
NAMES = "".join(f"{name}\n" for name in FILES).encode()
CONTENT = b"".join(FILES.values())
SMALL = member(b"a", b"first") + member(b"b", b"second") + END


def saved(tmp_path, data):
    (tmp_path / "archive").write_bytes(data)
    return tmp_path / "archive"


def assert_reads(path, *flags):
    assert ringtar("-tf", path, *flags).stdout == NAMES
    result = ringtar("-xOf", path, *flags)
    assert (result.stdout == CONTENT, result.stderr) == (True, b"")
    chosen = ringtar("-xOf", path, *flags, "f4", "f7", "f109").stdout
    assert chosen == FILES["f4"] + FILES["f7"] + FILES["f109"]


def frames(data, size):
    return [(zstd(data[at:at + size]), len(data[at:at + size])) for at in range(0, len(data), size)]


@pytest.mark.parametrize("direct", ["auto", "on", "off"])
@pytest.mark.parametrize("ring", ["2M", "32M"])
def test_plain_file(tmp_path, engine, direct, ring):
    path = saved(tmp_path, PLAIN)
    evict(path)
    assert_reads(path, f"--engine={engine}", f"--direct-io={direct}", f"--ring-size={ring}")


def test_direct_reads_only_when_cold(tmp_path, mounts):
    path = saved(mounts.ext4(), PLAIN)

    def direct_bytes(*flags):
        ringtar("-xOf", path, f"--stats={tmp_path / 'stats'}", *flags)
        return json.loads((tmp_path / "stats").read_text())["direct_read_bytes"]

    assert direct_bytes() == 0
    assert direct_bytes("--direct-io=on") == len(PLAIN)
    evict(path)
    assert direct_bytes() > len(PLAIN) // 2
    assert direct_bytes("--direct-io=off") == 0


@pytest.mark.parametrize("flags", [["-t"], ["-xO", "last"]])
def test_large_members_are_seeked_over(tmp_path, flags):
    size = 2**42
    with open(tmp_path / "a.tar", "wb") as file:
        file.write(header(b"huge", size=b"\x80" + size.to_bytes(11, "big")))
        file.seek(512 + size)
        file.write(member(b"last", b"last\n") + END)
    assert ringtar("-f", tmp_path / "a.tar", *flags).stdout.endswith(b"last\n")


def test_standard_input_is_read_from_where_it_stands(tmp_path):
    with open(saved(tmp_path, b"#!/bin/sh\n" + PLAIN), "rb", buffering=0) as file:
        file.seek(10)
        assert ringtar("-xOf", "-", "--direct-io=on", stdin=file).stdout == CONTENT


@pytest.mark.parametrize("name, cause", [("missing", b"Cannot open: No such file"),
                                         (".", b"Cannot read: Is a directory")])
def test_unreadable_archive(tmp_path, name, cause):
    assert cause in ringtar("-tf", name, cwd=tmp_path, status=2).stderr


def test_character_device():
    assert ringtar("-tf", "/dev/zero").stderr == b""
    assert b"does not look like" in ringtar("-tf", "/dev/null", status=2).stderr


def test_block_device(mounts):
    device = mounts.loop_device(sector_size=4096)
    with open(device, "r+b") as file:
        file.write(PLAIN)
    assert_reads(device)


def test_named_pipe_with_odd_writes(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    with started(RINGTAR, "-tf", tmp_path / "fifo", "--ring-size=2M") as child:
        run("dd", f"of={tmp_path / 'fifo'}", "obs=333", input=PLAIN)
        assert finish(child).stdout == NAMES


@pytest.mark.parametrize("tool", ["cat", "zstd", "gzip"])
def test_pipe_is_read_to_its_end(tool):
    data = run(tool, input=SMALL).stdout + bytes(8 * MIB)
    with started(RINGTAR, "-tf", "-", "--ring-size=2M", stdin=subprocess.PIPE) as child:
        child.stdin.write(data)  # raises if the reader leaves
        assert finish(child).stdout.startswith(b"a\n")


@pytest.mark.parametrize("tool", ["cat", "zstd", "gzip"])
def test_signal_ends_the_wait_for_a_silent_pipe(tool):
    with started(RINGTAR, "-tf", "-", stdin=subprocess.PIPE) as child:
        child.stdin.write(run(tool, input=PLAIN[:3 * MIB]).stdout[:-100])
        child.stdin.flush()
        child.send_signal(signal.SIGTERM)
        assert child.wait(timeout=30) != 0


@pytest.mark.parametrize("tool", ["zstd", "gzip", "xz", "bzip2"])
def test_compression_is_recognized_and_its_failure_is_ours(tmp_path, tool):
    need_program(tool)
    data = run(tool, input=SMALL).stdout
    assert ringtar("-xOf", saved(tmp_path, data)).stdout == b"firstsecond"
    assert ringtar("-xOf", "-", input=data).stdout == b"firstsecond"
    for broken in data[:-2], data[:-3] + bytes(b ^ 0x55 for b in data[-3:]):
        cause = tool.encode() if tool in ("zstd", "gzip") else b"exited with status"
        assert cause in ringtar("-tf", saved(tmp_path, broken), status=2).stderr
        ringtar("-tf", "-", input=broken, status=2)


def test_large_archive_through_a_program(tmp_path):
    assert_reads(saved(tmp_path, run("gzip", "-1", input=PLAIN).stdout), "--ring-size=2M")


def test_named_program(tmp_path):
    path = saved(tmp_path, run("base64", input=SMALL).stdout)
    assert ringtar("-I", "base64", "-tf", path).stdout == b"a\nb\n"
    for command in "false", "no-such-program":
        result = ringtar("-I", command, "-tf", path, status=2)
        assert command.encode() in result.stderr and b"look like" not in result.stderr


@pytest.mark.parametrize("flag", ["-z", "--zstd"])
def test_named_compression_must_be_there(flag):
    assert ringtar(flag, "-tf", "-", input=SMALL, status=2).stdout == b""


@pytest.mark.parametrize("magic", [b"BZh91AY&SY", b"\x1f\x8b\x08", b"\x28\xb5\x2f\xfd", b"P*M\x18"])
def test_first_name_that_starts_with_a_magic(magic):
    assert ringtar("-xOf", "-", input=member(magic, b"plain") + END).stdout == b"plain"


@pytest.mark.parametrize("build", [
    lambda: zstd(PLAIN, "--long=31"),
    lambda: zstd(PLAIN) + bytes(10240),
    lambda: skippable(bytes(MIB), 3) + zstd(PLAIN[:1001]) + zstd(b"") + zstd(PLAIN[1001:]),
], ids=["long", "padded", "frames"])
def test_zstd_streams(tmp_path, build):
    data = build()
    assert_reads(saved(tmp_path, data), "--ring-size=2M")
    assert ringtar("-tf", "-", input=data).stdout == NAMES


def test_zstd_garbage_after_the_end():
    assert b"Damaged zstd frame" in ringtar("-tf", "-", input=zstd(SMALL) + b"garbage",
                                            status=2).stderr


def test_zstd_window_past_the_limit():
    frame = b"\x28\xb5\x2f\xfd\x00" + bytes([22 << 3]) + b"\1\0\0"
    assert b"exceeds the limit" in ringtar("-tf", "-", input=frame, status=2).stderr


@pytest.mark.parametrize("size, checksums", [(100_001, False), (MIB, True)])
def test_seekable_zstd(tmp_path, engine, size, checksums):
    parts = frames(PLAIN, size)
    parts[1:1] = [(skippable(bytes(5000)), 0), (zstd(b""), 0)]
    path = saved(tmp_path, seekable(parts + [(skippable(b"pad"), 0)], checksums))
    assert_reads(path, f"--engine={engine}")
    assert_reads(path, "--ring-size=2M")


def test_headers_in_more_pieces_than_the_ring_has_chunks(tmp_path):
    data = member(b"h", b"link data", type=b"1", link=b"t") + SMALL
    parts = [part for frame in frames(data, 100) for part in (frame, (skippable(bytes(99)), 0))]
    path = saved(tmp_path, seekable(parts))
    assert ringtar("-tf", path).stdout == b"h\na\nb\n"
    assert run(program("jump_check"), "members", path, 0).stdout == b"h link data\n"


def test_seekable_zstd_skips_unwanted_frames_and_names_damaged_ones(tmp_path):
    parts = frames(PLAIN, MIB)
    parts[1] = (parts[1][0][:-1] + bytes([parts[1][0][-1] ^ 1]), MIB)
    path = saved(tmp_path, seekable(parts))
    assert ringtar("-xOf", path, "f7").stdout == FILES["f7"]
    result = ringtar("-xOf", path, status=2)
    assert b"f5: At offset %d: Damaged zstd frame (byte %d)" % (MIB, len(parts[0][0])) \
        in result.stderr
    assert CONTENT.startswith(result.stdout) and len(result.stdout) < MIB


@pytest.mark.parametrize("claimed", [MIB - 512, MIB + 512])
def test_seek_table_with_a_wrong_size(tmp_path, claimed):
    parts = frames(PLAIN, MIB)
    path = saved(tmp_path, seekable([(parts[0][0], claimed)] + parts[1:]))
    result = ringtar("-xOf", path)
    assert b"seek table" in result.stderr
    assert result.stdout == ringtar("-xOf", "-", input=PLAIN).stdout


def test_seek_table_that_does_not_describe_the_file_is_ignored(tmp_path):
    parts = frames(PLAIN, MIB)
    assert_reads(saved(tmp_path, parts[0][0] + seekable(parts[1:])))
    assert_reads(saved(tmp_path, seekable([(parts[0][0], 0)] + parts[1:])))


@pytest.mark.parametrize("wrap", [bytes, zstd, lambda data: seekable(frames(data, MIB))],
                         ids=["plain", "zstd", "seekable"])
def test_jump_to_members(tmp_path, wrap):
    parts = [member(b"m%d" % i, b"%d" % i if i % 2 else bytes(MIB)) for i in range(8)]
    offsets = [0, *itertools.accumulate(map(len, parts))]
    path = saved(tmp_path, wrap(b"".join(parts) + END))
    assert run(program("jump_check"), "members", path, offsets[1], offsets[7]).stdout == \
        b"m1 1\nm7 7\n"


def test_sequential_source_is_positioned_over_long_gaps(tmp_path):
    offsets = [4096, 200 * MIB, 900 * MIB]
    with open(tmp_path / "tape", "wb") as file:
        for offset in offsets:
            os.pwrite(file.fileno(), b"%08x" % offset, offset)
    *found, total = run(program("jump_check"), "serial", tmp_path / "tape", *offsets).stdout.split()
    assert [int(text, 16) for text in found] == offsets
    assert int(total) < 32 * MIB
