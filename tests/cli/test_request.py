"""The rules that every request must keep, and the causes that a refusal names."""

import errno
import itertools
import os

import pytest

from support import make_tree, program, ringtar, run, snapshot

OPTIONS = """
    -fa.tar -fb.tgz -fs-%02d.tar -fhost:tape -a -z --zstd --zstd-level=2 --frame-size=64K -b4
    --remove-files --no-sync --resume -gsnap -G -N@1 -M -L100 -Vlabel -W --force-local
    --with-index --with-index=ix --no-index --manifest=m --digest=md5 --shard-size=1M --shuffle=1
    --dali-index --shard-command=true --shards-ahead=2 -S -Hustar -Hgnu -o --pax-option=a=b
    --xattrs --occurrence --one-top-level -P -h -k --reproducible --sort=none --clamp-mtime
    --mtime=@1 --transform=s/a/b/ --numeric-owner --atime-preserve -O -v --utc --json --totals
    --checkpoint-action=dot --progress --public --ring-size=8M -T-
""".split()


@pytest.mark.parametrize("operation, last", [
    ("-c", "name"), ("-t", "--"), ("-x", "name"), ("--check", "--"), ("--build-index", "--"),
    ("--test-label", "--"), ("-r", "name"), ("--delete", "name"), ("--serve=.", "--")])
def test_the_order_of_the_option_groups_changes_nothing(tmp_path, operation, last):
    if "serve" in operation and b"not in this" in ringtar(operation, "x", status=2).stderr:
        pytest.skip("this build has no server")
    assert run(program("group_order"), operation, last, *OPTIONS, cwd=tmp_path).stdout == b""


@pytest.mark.parametrize("args, other", [
    ("-cf a.tar --no-sync f", "--no-sync"), ("-rf a.tar --no-sync f", "--no-sync"),
    ("-cf a.tar --resume f", "--resume"),
    ("-cf s-%02d.tar --shard-size=1M --resume f", "--resume"),
    ("-Af a.tar f", "-A"), ("--delete -f a.tar f", "--delete")])
def test_remove_files_is_refused_where_it_could_lose_data(tmp_path, args, other):
    before = snapshot(make_tree(tmp_path, {"f": b"only copy"}))
    said = ringtar("--remove-files", *args.split(), cwd=tmp_path, status=2).stderr.decode()
    assert "'--remove-files'" in said and f"'{other}'" in said
    assert snapshot(tmp_path) == before


def read_failures(error, *args, cwd):
    """Fails one read after another, and returns the messages of all those runs."""
    said = ""
    for number in itertools.count(1):
        env = {"RINGTAR_FAULT": f"read:{number}", "RINGTAR_FAULT_ERRNO": str(error)}
        # Rings are set up while descriptors are counted, which would shift the numbers.
        done = run(program("ringtar_faulty"), "--engine=threads", *args, env=env, cwd=cwd,
                   status=None)
        if b"fault injected" not in done.stderr:
            return said
        said += done.stderr.decode()


@pytest.mark.parametrize("option", ["--manifest", "--with-index", "--stats"])
def test_an_earlier_output_that_cannot_be_read_is_not_called_foreign(tmp_path, option):
    args = ["-cf", "a.tar", f"{option}=old", "f"]
    ringtar(*args, cwd=make_tree(tmp_path, {"f": b"x"}))
    said = read_failures(errno.EIO, *args, cwd=tmp_path)
    assert "old: Cannot read: Input/output error" in said
    assert "replaces only" not in said and "--help" not in said


@pytest.mark.parametrize("error", [errno.EILSEQ, errno.E2BIG])
def test_a_systems_error_does_not_pass_for_a_fault_in_a_list(tmp_path, error):
    make_tree(tmp_path, {"f": b"x", "list": b"f\n"})
    said = read_failures(error, "-cf", "a.tar", "-T", "list", cwd=tmp_path)
    assert f"list: Cannot read: {os.strerror(error)}" in said


def test_a_failure_of_our_own_is_named_in_words(tmp_path):
    make_tree(tmp_path, {"f": b"x", "map": "+0 +1\n".encode("utf-16")})
    done = ringtar("-cf", "a.tar", "--owner-map=map", "f", cwd=tmp_path, status=2)
    assert b"map: Cannot read: It is UTF-16 text" in done.stderr
