"""Where ringtar differs from GNU tar on purpose, as docs/reference/options.md lists it.

Each case is a shell line, run with either program as `tar`, and what it prints with GNU tar and
with ringtar. In it, `gnu` is always GNU tar, `st` prints the last exit status, and `tick` waits
until files get a later time than those made so far.
"""

import pytest

from support import need_program, run
from support.paths import SYSTEM_PATH
from support.standin import path_with_standin

SETUP = rf"""
gnu() {{ PATH={SYSTEM_PATH} tar "$@"; }}
st() {{ echo $?; }}
tick() {{ touch was is; until [ is -nt was ]; do touch is; done; }}
mkdir d out; echo one >a; echo two >b; echo three >d/c; seq 9000 >big
long=$(printf %0120d 7); echo long >$long
touch -d @1000000000.5 a b d/c d big $long
gnu -cf a.tar a b
"""

CASES = [
    # Packing
    ("tar -cf a.tar gone; gnu -tf a.tar", "", "a b"),
    ("ln a h; tar -c a a | gnu -tv | cut -c1", "- h", "- -"),
    ("tar -cf x -H default $long || tar -cf x $long; gnu -df x | cut -d: -f2",
     "", "Mod time differs"),
    ("tar -c --posix a | grep -ac atime=", "1", "0"),
    ("tar -c --xattrs a | grep -ac atime=", "1", "0"),
    ("tar -c --acls a | grep -ac atime=", "1", "0"),
    ("tar -c --selinux a | grep -ac atime=", "1", "0"),
    (r"touch $'\xff'; tar -c --posix $'\xff' | grep -ac hdrcharset", "0", "1"),
    ("tar -c --posix --pax-option=size:=1 a >x; st", "0", "2"),
    ("tar -c --posix --pax-option=a=b a | head -c 1", "/", "G"),
    ("ln -s $long s; tar -c -H ustar s | gnu -t", "s", ""),
    ("ln -s $long s; tar -c -H v7 s | gnu -t", "s", ""),
    ("tar --show-defaults | grep -c sort=name", "0", "1"),
    ("tick; tar -cf x --checkpoint=1 --checkpoint-action='exec=chmod 600 big' big; st", "1", "0"),
    ("tar -c --zstd a >x; zstd -lv x | grep -c 'Skippable Frames'", "0", "1"),
    ("tar -cJ a >x; tar -cI xz a | cmp -s - x; st", "0", "1"),
    ("tar -c --mtime=someday a >x; st", "0", "2"),
    ("tar -c --mtime=01/02/2024 a >x; st", "0", "2"),
    ("tar -c --mtime='TZ=\"No/Where\" 2024-01-02' a >x; st", "0", "2"),
    ("tar -c --newer=someday a >x; st", "0", "2"),
    ("tar -c --newer-mtime=someday a >x; st", "0", "2"),
    ("tar -c --mtime=0 a 2>&1 >x | wc -l", "0", "1"),
    ("tar -c --lzma a | head -c 1 | od -An -tx1", "fd", "5d"),
    ("tar -c --remove-files a | cat >x; ls a", "", "a"),
    ("tar -czWf x a; st", "2", "0"),
    ("tar -cf x -H gnu -V name a; gnu -tvf x --utc | grep -c 1970", "0", "1"),
    ("tar -cG --newer-mtime=@1500000000 d | gnu -t", "d/ d/c", "d/"),
    ("tar -uf a.tar -g snap d; st", "0", "2"),
    ("tar -rf a.tar -g snap d; st", "0", "2"),
    ("tar -c -g snap -C d c -C .. a >x; st", "2", "0"),
    ("echo /a >.gitignore; tar -c --exclude-vcs-ignores . | gnu -t | grep -cx ./a", "1", "0"),
    # Names
    (r"printf '\357\273\277a\r\n \n' | tar -cT- | gnu -t", "", "a"),
    ("tar -cT d >x; st", "0", "2"),
    (r"printf '\357\273\277a\r\n' >p; tar -cX p a b | gnu -t", "a b", "b"),
    (r"printf 'a\0b\0' >p; tar -cX p a b | gnu -t", "b", ""),
    (r"printf 'a\rb\r' >p; tar -cX p a b >x; st", "0", "2"),
    (r"tar -c 'a\0b' | gnu -t", "a", ""),
    ("touch xaxax; tar -c --transform=s/a/B/2 xaxax | gnu -t", "xxaxBx", "xaxBx"),
    ("touch é; LC_ALL=C tar -c --exclude='?' é | gnu -t | wc -l", "1", "0"),
    # Reading
    ("gnu -c ./a | tar -t a", "", "./a"),
    ("gnu -cz ./a | tar -xvC out a; gnu -cz ./a | tar -dv a", "", "./a ./a"),
    ("tar -tsf a.tar b a", "b", "a b"),
    ("gzip <a.tar | tar -t", "", "a b"),
    ("head -c 1024 a.tar | tar -t; st", "a 0", "a 2"),
    ("cat a.tar a.tar | tar -t; st", "a b 0", "a b 2"),
    ("gnu -c d/c >x; ln -s ../d out/d; rm d/c; tar -xf x -C out; ls d", "c", ""),
    ("ln a h; gnu -cf x a h; tar -xf x -C out h; cat out/h", "", "one"),
    ("gnu -c big | head -c 20480 | tar -xC out; ls out", "big", ""),
    ("ln a out/a; echo old >a; tar -xf a.tar -C out --overwrite; cat a", "one", "old"),
    ("ln a h; gnu -cf x a h; cd out; tar -xf ../x --one-top-level=t; ls t", "a", "a h"),
    ("gnu -c --no-recursion d a d/c | tar -xC out; stat -c %Y out/d | grep -c ^1000000000",
     "0", "1"),
    ("gnu -cGf x d; touch d/new; touch -r a d; tar -dGf x; st", "d: Contents differ 1", "0"),
    ("mkdir e; gnu -cGf y --transform='s,^e,l/c,' e; ln -s ../d out/l; "
     "rm d/c; mkdir d/c; touch d/c/f; tar -xGf y -C out; ls d/c", "", "f"),
    ("tar -cvRML 30 -f 1 -f 2 big a | tail -1", "block 108: a", "block 88: a"),
    ("tar -c --quoting-style=c gone 2>&1 >x | grep -c '\"gone\"'", "1", "0"),
    ("gnu -c a | tar -t ./a", "", "a"),
    ("tar -tf a.tar -K a", "a", "a b"),
    ("tar -xf a.tar --suffix= -C out; st", "0", "2"),
    ("tar -xf a.tar -C out -k --recursive-unlink; st", "0", "2"),
    ("tar -cf a.tar --backup gone; ls a.tar*", "a.tar a.tar~", "a.tar"),
    ("tar --delete -f a.tar a --totals 2>&1 | grep -c Total", "3", "1"),
    # Changing an archive, and volumes
    ("rm a; mkdir a; tar -uf a.tar a; gnu -tf a.tar", "a b", "a b a/"),
    ("cat a.tar a.tar >x; tar -rf x big; st", "0", "2"),
    ("gnu -cf x big; tar -Af a.tar x x; gnu -tf a.tar", "a b big", "a b big big"),
    ("tar -Af a.tar big; st", "0", "2"),
    ("ln a.tar h; tar --delete -f a.tar a; st", "0", "2"),
    ("tar --delete -f a.tar; st", "0", "2"),
    ("gnu -cf x a b; gnu -rf x ./a; tar --delete -f x a; gnu -tf x", "b ./a", "b"),
    ("cat a.tar a.tar >x; tar -uf x big; st", "0", "2"),
    ("yes | tar -cML 30 -f x big; st", "0", "2"),
    ("truncate -s 1M s; tar -cMS --posix -f x s; grep -ac GNU.sparse.major x", "1", "0"),
    ("yes | tar -xf a.tar -C out -w >x; st", "0", "2"),
]


@pytest.mark.parametrize("line, gnu, ours", CASES)
def test_a_difference_holds(tmp_path, line, gnu, ours):
    for name in ("tar", "xz", "zstd"):
        need_program(name)
    printed = []
    for name, path in ("gnu", SYSTEM_PATH), ("ours", path_with_standin(tmp_path / "bin")):
        (tmp_path / name).mkdir()
        result = run("bash", "-c", SETUP + line, cwd=tmp_path / name, env={"PATH": path},
                     status=None)
        printed.append(" ".join(result.stdout.decode().split()))
    assert printed == [gnu, ours]
