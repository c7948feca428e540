"""--transform, --mode and the dates of --mtime."""

import io
import os
import tarfile
import time

import pytest

from support import Symlink, gnu_tar, make_tree, ringtar, run
from support.names import packed
from support.peers import members

BERLIN = "CET-1CEST,M3.5.0,M10.5.0/3"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    tree = make_tree(tmp_path_factory.mktemp("rewrite"), {
        "d/aXa,b.txt": "", "d/été": "", "d/sub/banana": "", "d/soft": Symlink("sub/banana")})
    os.link(tree / "d/sub/banana", tree / "d/twin")
    # Files made together often share a clock tick, which would hide whose time was taken.
    for number, name in enumerate(["d/été", "d/sub/banana", "d/soft"], 1):
        os.utime(tree / name, ns=(0, number * 1_000_000_000_123), follow_symlinks=False)
    return tree


def same_fields(root, fields, *args):
    ours, theirs = (
        [[getattr(member, field) for field in fields]
         for member in members(tool("--sort=name", "-cf", "-", *args, cwd=root,
                                    env={"LC_ALL": locale}).stdout)]
        for tool, locale in [(ringtar, "C"), (gnu_tar, "C.UTF-8")])
    assert ours == theirs


@pytest.mark.parametrize("expressions", [
    "s/a/_/", "s/a/_/g", "s/x/_/i", "s,^,pre/,", "s,^,pre/,S", "s,^,pre/,RH", "s/txt$/md/",
    r"s/\(a\)\(n\)/\2\1&/g", r"s/(an)+|sub/<\0\1>/x", r"s,a\,b,x\,y,", r"s/\//_/", "s/^./X/g",
    r"s/a/\&\\\q\t/", r"s/a/\U&x\E&/", r"s/X/\L&Y/", r"s/b[a-z]*/\u&/", r"s/X./\l&/",
    r"s/\(x\)*b/\u\1&z/", "s/.t.$/_/", "s/É/_/gi", "s/a/b/;s/b/c/g;", "flags=r;s/a/_/;s/n/N/s",
    "flags=s s/a/_/", "s/a/b/ s/b/c/", "s/é*t/_/",
])
def test_transform_as_in_gnu_tar(root, expressions):
    options = [f"--transform={expression}" for expression in expressions.split()]
    same_fields(root, ["name", "linkname"], *options, "d")


@pytest.mark.parametrize("expression", [
    "s/a/_/2", "s/a/_/2g", "s/a/_/9", "s/q*/-/2g", r"s/\<./\u&/g", r"s/.*/\U&/", r"s/.*/\L\u&/"])
@pytest.mark.parametrize("name", ["d/sub/banana", "d/aXa,b.txt"])
def test_transform_as_in_sed_where_gnu_tar_loops_or_repeats_text(root, expression, name):
    expected = run("sed", expression, input=name.encode()).stdout
    if expression.startswith("s/q*"):
        expected = expected.rstrip(b"-")
    assert packed(root, f"--transform={expression}", name) == [expected]


def test_transform_takes_any_bytes(tmp_path):
    make_tree(tmp_path, {b"a\xffb": "", "été": ""})
    assert packed(tmp_path, r"--transform=s/^.*$/\U<&>/", b"a\xffb", "été") == [
        b"<A\xffB>", "<ÉTÉ>".encode()]


@pytest.mark.parametrize("expression", [
    "s", "s/a", "s/a/b", "y/a/b/", "s/a/b/q", r"s/\(/b/", r"s/a/\1/", "flags=g", "s/a/b\\", ";"])
def test_a_bad_transform_is_refused(root, expression):
    result = ringtar("-cf", "-", f"--transform={expression}", "d", cwd=root, status=2)
    assert b"transform expression" in result.stderr and not result.stdout


def test_unsafe_prefixes_are_stripped_as_in_gnu_tar(root):
    make_tree(root, {"..x/y..": ""})
    same_fields(root, ["name"], "--no-recursion", "d/../d//sub/..//soft", "d/..", "..x/y..",
                f"/{root}/d", f"../{root.name}/d", "/")


@pytest.fixture(scope="module")
def modes(tmp_path_factory):
    tree = tmp_path_factory.mktemp("modes")
    for mode in [0o600, 0o654, 0o755, 0o4711, 0o2770, 0o1777]:
        make_tree(tree, {f"f{mode:o}": "", f"d{mode:o}": None})
        for kind in "fd":
            os.chmod(tree / f"{kind}{mode:o}", mode)
    return tree


@pytest.mark.parametrize("mode", [
    "644", "0755", "00755", "4755", "=644", "+111", "-6000", "a+rX", "go-w,u+s", "+w", "=rw", "=",
    "g=u", "o=g-w+t", "ug=", "a-s", "u=rwX,go=rX", "-x+X", "+t", "u+t,o+s", "=u", "g=s"])
def test_mode_as_in_gnu_tar(modes, mode):
    same_fields(modes, ["name", "mode"], f"--mode={mode}", ".")


@pytest.mark.parametrize("mode", ["", "8", "10000", "u", "u+q", "u+r,", "u=gw", "644,u+x", "u+7"])
def test_a_bad_mode_is_refused(modes, mode):
    assert b"mode" in ringtar("-cf", "-", f"--mode={mode}", ".", cwd=modes, status=2).stderr


def mtime_of(root, date, zone=BERLIN, tool=ringtar):
    result = tool("--posix", "-cf", "-", f"--mtime={date}", "d/twin", cwd=root, env={"TZ": zone})
    with tarfile.open(fileobj=io.BytesIO(result.stdout)) as archive:
        member = archive.next()
    return member.pax_headers.get("mtime", str(member.mtime))


@pytest.mark.parametrize("date", [
    "@0", "@1700000000.25", "@-1.5", "@1,123456789123", "2024-02-29", "2024-07-01 12:30",
    "2024-07-01T12:30:15Z", "2024-07-01 12:30:15.5 +05:30", "2024-01-02T03:04:05,25-0330",
    "2024-01-02 UTC", "UTC 2024-01-02", "2024-01-02 03:04 UTC+3", "20240102", "20240102 0304",
    "2024/01/02", "12/25/2024", "03/03/2024", "1 Sept 2024", "January 2, 2024 3pm", "2-Jan-2024",
    "Tue Jul  2 03:04:05 CEST 2024", "Tue Jan  2 03:04:05 PST 2024", "2024-10-27 02:30 CET",
    "Tue, 02 Jan 2024 03:04:05 -0800", "Tue 02 Jan 2024 12:04:05 AM UTC", "2024-10-27 02:30 CEST",
    "Tue Jan  2 03:04:05 -03 2024", "1960-01-01 00:00Z (old)",
    "2024-01-31 +1 month", "2024-03-01 2 days ago", "2024-01-02 1 year 3 hours ago",
    "2024-01-02 03:04 UTC next week", "2024-01-02 yesterday", "./d/été", "./d/soft",
])
def test_dates_as_in_gnu_tar(root, date):
    assert mtime_of(root, date) == mtime_of(root, date, tool=gnu_tar)


@pytest.mark.parametrize("option", ["--newer-mtime", "--newer"])
def test_a_symlink_gives_the_date_of_its_target(tmp_path, option):
    make_tree(tmp_path, {"stamp": "", "latest": Symlink("stamp"), "changed": ""})
    for name, seconds in [("stamp", 1000), ("changed", 2000), ("latest", time.time() + 3600)]:
        os.utime(tmp_path / name, (0, seconds), follow_symlinks=False)
    assert packed(tmp_path, f"{option}=./latest", "changed") == [b"changed"]


@pytest.mark.parametrize("option", ["--mtime", "--newer-mtime", "--newer"])
def test_a_dangling_symlink_gives_no_date(tmp_path, option):
    make_tree(tmp_path, {"latest": Symlink("gone")})
    result = ringtar("-cf", "-", f"{option}=./latest", ".", cwd=tmp_path, status=2)
    assert b"./latest: " in result.stderr and b"No such file" in result.stderr
    assert not result.stdout


@pytest.mark.parametrize("date", [
    "now", "1 day ago", "yesterday", "-2 weeks", "3 hours 5 mins ago", "last month", "10:30",
    "tomorrow 00:00", "friday", "last mon", "next sunday", "Jan 2", "third monday",
    "first tues", "twelfth wednes", "thur", "2020-07-01 12:00 EST DST"])
def test_dates_that_count_from_now(root, date):
    # A zone in which it is about noon, so that the day cannot change during the test.
    zone = f"XXX{time.gmtime().tm_hour - 12:+d}"
    before = float(mtime_of(root, date, zone, gnu_tar))
    assert before <= float(mtime_of(root, date, zone)) <= float(mtime_of(root, date, zone, gnu_tar))


@pytest.mark.parametrize("date, meaning", [
    ("25.12.2024", "2024-12-25"), ("20240102T030405Z", "2024-01-02T03:04:05Z"),
    ("Tue Jan 2 03:04:05 2024 +0300", "2024-01-02T00:04:05Z")])
def test_plain_dates_that_gnu_tar_rejects(root, date, meaning):
    assert mtime_of(root, date) == mtime_of(root, meaning, tool=gnu_tar)


@pytest.mark.parametrize("date, advice", [
    ("01/02/2024", "ambiguous; write it as YYYY-MM-DD"), ("01.02.2024", "ambiguous"),
    ("24-01-02", "ambiguous"), ("2 Jan 24", "ambiguous"), ("2024-10-27 02:30", "add an offset"),
    ("2024-01-02 10:00 CST", "give an offset"), ("1700000000", "write @"), ("d/twin", "./d/twin"),
    ("2023-02-29", "no such day"), ("2024-03-31 02:30", "no such day"), ("25:00", "no such day"),
    ("13:00 pm", "no such time"), ("2024", "YYYY-MM-DD"), ("2024-01", "YYYY-MM-DD"),
    ("", "YYYY-MM-DD"), ("soon", "YYYY-MM-DD"), ("2024-01-02 2024-01-03", "YYYY-MM-DD"),
    ("@", "seconds"), ("@1x", "seconds"), ("@" + "9" * 20, "out of range"),
    ("999999999 years", "out of range"), ("./missing", "No such file"),
    ("5", "write @"), ("2024-01-02 10:00 -1 day", "put the time last"),
])
def test_a_doubtful_date_is_refused(root, date, advice):
    result = ringtar("-cf", "-", f"--mtime={date}", "d", cwd=root, env={"TZ": BERLIN}, status=2)
    assert advice.encode() in result.stderr and not result.stdout


def test_mtime_zero_is_midnight_with_a_warning(root):
    noon = {"TZ": f"NOON{time.gmtime().tm_hour - 12:+}"}  # so that the day cannot change meanwhile
    ours, theirs = (tool("-cf", "-", "--mtime=0", "d/twin", cwd=root, env=noon)
                    for tool in (ringtar, gnu_tar))
    assert members(ours.stdout)[0].mtime == members(theirs.stdout)[0].mtime > 0
    assert b"--mtime=@0" in ours.stderr
    assert b"write @" in ringtar("-cf", "-", "--newer=0", "d", cwd=root, status=2).stderr


@pytest.mark.parametrize("others", [[], ["--owner=ann:7", "--group=8"], ["--numeric-owner"]])
@pytest.mark.parametrize("text", [
    "+{id} daemon\n+{id} bin\n", "# old new\n\n  +{id}\tapp:500 # why\n", "+{id} +2\n",
    "+{id} +54321\n", '+{id} "a b:9"\n', "+54321 bin\n", "root bin\n", ""])
def test_owner_maps(root, tmp_path, text, others):
    (tmp_path / "users").write_text(text.format(id=os.getuid()))
    (tmp_path / "groups").write_text(text.format(id=os.getgid()))
    same_fields(root, ["uid", "gid", "uname", "gname"], f"--owner-map={tmp_path}/users", *others,
                f"--group-map={tmp_path}/groups", "d")


def test_an_owner_map_from_another_editor(root, tmp_path):
    (tmp_path / "map").write_bytes(f"\ufeff+54321 bin\r\n\r\n+{os.getuid()} app:500".encode())
    member, = members(ringtar("-c", f"--owner-map={tmp_path}/map", "d/twin", cwd=root).stdout)
    assert (member.uname, member.uid) == ("app", 500)


@pytest.mark.parametrize("line", ["root", "root bin daemon", "no-such-user root", "root +x", "+ +1",
                                  "root no-such-user", "root a:4294967296", "root 'bin"])
def test_a_bad_owner_map_is_refused(root, tmp_path, line):
    (tmp_path / "map").write_text(f"bin daemon\n{line}\n")
    result = ringtar("-c", f"--owner-map={tmp_path}/map", "d", cwd=root, status=2)
    assert b"/map:2: " in result.stderr and not result.stdout


def test_an_empty_owner_stores_no_name(root):
    same_fields(root, ["uid", "gid", "uname", "gname"], "--owner=", "--group=", "d")
