"""JSON, statistics, and output that cannot be written."""

import base64
import io
import json
import os
import signal
import tarfile

import pytest

from support import ROOT, RINGTAR, gnu_tar, make_tree, ringtar, run
from support.peers import members

MANUAL = (ROOT / "docs/reference/options.md").read_text()
ODD_NAMES = [b'q"\\', b"a\nb\x1b\x7f", "é\u2028\u009b😀".encode(), b"\xff", b"\xc3", b"a\xc0\xaf",
             b"ab\xed\xa0\x80", b"\xf4\x90\x80\x80", b"\xe2\x82"]


def listed(*args, **options):
    text = ringtar("-t", "--json", *args, **options).stdout.decode()
    return [json.loads(line) for line in text.splitlines()]


def exact(record, key):
    coded = record.get(f"{key}_base64")
    return base64.b64decode(coded) if coded else record[key].encode()


def archive_of(*entries):
    """A pax archive of empty members, each given as attributes of a TarInfo."""
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w", format=tarfile.PAX_FORMAT, encoding="utf-8") as tar:
        for attributes in entries:
            info = tarfile.TarInfo()
            for key, value in attributes.items():
                setattr(info, key, value)
            tar.addfile(info)
    return out.getvalue()


def test_json_gives_back_every_byte_of_a_name(tmp_path):
    make_tree(tmp_path, {name: b"" for name in ODD_NAMES})
    records = listed(input=gnu_tar("-c", "--no-unquote", *ODD_NAMES, cwd=tmp_path).stdout)
    assert [exact(record, "name") for record in records] == ODD_NAMES
    assert ["name_base64" in record for record in records] == [False] * 3 + [True] * 6


def test_json_has_the_documented_fields():
    records = listed(input=archive_of(
        {"name": "dev", "type": tarfile.CHRTYPE, "devmajor": 4, "devminor": 5, "mode": 0o4711,
         "uid": 7, "gid": 8, "uname": "ann", "mtime": 99},
        {"name": "l", "type": tarfile.SYMTYPE, "linkname": "dev", "pax_headers": {
            "mtime": "-1.25", "LIBARCHIVE.creationtime": "5", "SCHILY.xattr.user.k": "v\0w",
            "SCHILY.acl.ace": "owner@:r:allow"}}))
    assert records[0] == {
        "version": 1, "name": "dev", "type": "chardev", "size": 0, "stored_size": 0, "offset": 0,
        "mode": 0o4711, "uid": 7, "gid": 8, "uname": "ann", "gname": "", "mtime": 99,
        "mtime_nsec": 0, "data_offset": 512, "dev_major": 4, "dev_minor": 5}
    link = records[1]
    assert (link["link"], link["offset"], link["birthtime"]) == ("dev", 512, 5)
    assert (link["mtime"], link["mtime_nsec"]) == (-2, 750_000_000)
    assert {"kind": "xattr", "name": "user.k", "value": "v\0w"} in link["attrs"]
    assert {"kind": "acl_nfs4", "value": "owner@:r:allow"} in link["attrs"]
    assert all(f"`{key.removesuffix('_nsec')}`" in MANUAL for key in {**records[0], **link})


def test_json_shows_where_a_sparse_file_has_data(tmp_path):
    with open(tmp_path / "holes", "wb") as file:
        file.seek(1 << 20)
        file.write(b"x" * 65536)
    [record] = listed(input=gnu_tar("-cS", "holes", cwd=tmp_path).stdout)
    assert (record["size"], record["stored_size"]) == ((1 << 20) + 65536, 65536)
    assert [extent for extent in record["sparse"] if extent[1]] == [[1 << 20, 65536]]


def test_an_archive_cannot_send_control_characters_to_the_terminal(tmp_path):
    evil = "\033]0;x\a\u009b\n"
    archive = archive_of(
        {"name": evil, "uname": evil, "gname": evil, "type": tarfile.SYMTYPE, "linkname": evil,
         "pax_headers": {f"SCHILY.xattr.user.{evil}": "", "SCHILY.acl.access": evil}},
        {"name": f"../{evil}"}, {"name": "h", "type": tarfile.LNKTYPE, "linkname": f"x{evil}"})
    for args in (["-tvv", "--xattrs", "--acls"], ["-t", "--json"], ["-xv"], ["-d"]):
        result = ringtar(*args, input=archive, cwd=tmp_path, env={"LC_ALL": "C.UTF-8"}, status=None)
        shown = (result.stdout + result.stderr).decode()
        assert "]0;x" in shown and not set(shown) & set("\033\a\u009b")


@pytest.fixture
def tree(tmp_path):
    return make_tree(tmp_path, {"d/a": "12345", "d/b": "678"})


def test_stats_count_what_was_done(tree, engine):
    for operation, args, status in (("create", ["-c", "d", "gone"], 2), ("extract", ["-x"], 0)):
        ringtar("-f", "a.tar", f"--engine={engine}", "--threads=3", "--stats=s.json", "--no-sync",
                *args, cwd=tree, status=status)
        stats = json.loads((tree / "s.json").read_text())
        expected = {"version": 1, "operation": operation, "status": status, "engine": engine,
                    "threads": 3, "members": 3, "data_bytes": 8}
        assert {key: stats[key] for key in expected} == expected
        assert (stats["types"]["file"], stats["types"]["directory"]) == (2, 1)
        assert stats["problems"]["lost"] == (status == 2)
        assert all(f"`{key}`" in MANUAL for key in [*stats, *stats["waited_seconds"]])


@pytest.mark.parametrize("args", [
    ["-cf", "b.tar", "--stats", "a.tar", "d"], ["-tf", "a.tar", "--index-file=./a.tar"]])
def test_a_report_never_overwrites_data(tree, args):
    gnu_tar("-cf", "a.tar", "d", cwd=tree)
    before = (tree / "a.tar").read_bytes()
    assert b"a.tar" in ringtar(*args, cwd=tree, status=2).stderr
    assert (tree / "a.tar").read_bytes() == before


def test_stats_do_not_replace_other_json(tree):
    (tree / "package.json").write_text('{"version":1,"name":"mine"}')
    ringtar("-cf", "a.tar", "--stats", "package.json", "d", cwd=tree, status=2)
    assert "mine" in (tree / "package.json").read_text()


@pytest.mark.parametrize("archive", ["-", "/dev/stdout"])
def test_nothing_but_the_archive_goes_to_its_stream(tree, archive):
    result = ringtar("-cvf", archive, "--stats=-", "--checkpoint=1", "--checkpoint-action=dot",
                     "--checkpoint-action=exec=echo ran", "d", cwd=tree)
    assert result.stdout == ringtar("-c", "d", cwd=tree).stdout
    assert all(part in result.stderr for part in (b"d/a\n", b".ran\n", b'"version"'))


@pytest.mark.parametrize("line", [
    "-tf a.tar >/dev/full", "-tf a.tar >&-", "-cvf b.tar d >/dev/full", "--help >/dev/full",
    "-tf a.tar --index-file=/dev/full", "-tf a.tar --stats=/dev/full"])
def test_lost_output_is_a_failure(tree, line):
    gnu_tar("-cf", "a.tar", "d", cwd=tree)
    assert b"Cannot write" in run("sh", "-c", f'"$0" {line}', RINGTAR, cwd=tree, status=2).stderr


def test_closed_standard_descriptors_do_not_let_messages_into_the_archive(tree):
    run("sh", "-c", '"$0" -cvf a.tar d gone <&- >&- 2>&-', RINGTAR, cwd=tree, status=2)
    archive = (tree / "a.tar").read_bytes()
    assert len(members(archive)) == 3 and archive == ringtar("-c", "d", cwd=tree).stdout


@pytest.mark.parametrize("operation", ["-t", "-xO"])
def test_a_reader_that_leaves_ends_the_job_silently(tree, operation):
    gnu_tar("-cf", "a.tar", "d", cwd=tree)
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb"):
        result = ringtar(operation, "-f", "a.tar", cwd=tree, stdout=writer, status=-signal.SIGPIPE)
    assert result.stderr == b""
