"""Differential cases for extracting over what exists, streams, locks and what -v adds."""

import pytest

from support import need_program
from support.differential import Differential, lines

SETUP = r"""
mkdir -p d/sub d/empty out old/d/sub/x/y over/d over/real again
echo alpha >d/a; echo beta >d/b; seq 9000 >d/sub/big; ln d/a d/hard; ln -s a d/soft
echo stale >old/d/a; echo file >old/d/empty; echo x >old/d/sub/x/y/z; ln -s sub old/d/soft
mkdir old/d/b; echo in >old/d/b/in; echo kept >old/other
echo real >over/real/a; ln -s ../real/step over/d/a; ln -s a over/real/step; ln -s new over/d/b
find . -exec touch -h -d '2020-02-03 04:05:06' {} +
tar -cf pax.tar --posix d; tar -cf a.tar d; tar -czf a.tgz d; tar -cf files.tar d/a d/b
cp files.tar twice.tar; tar -rf twice.tar -C old d/a
tar -cf again.tar --mode=755 --no-recursion d d/a
tar -rf again.tar --mode=700 --mtime=@1000 --no-recursion d
touch -d 2020-01-01 *.tar *.tgz
"""

LINES = [
    *lines("rm -r old/d/b; tar -xvf a.tar -C old {}", """
        --backup | --backup=t | --backup=numb | --backup=off | --suffix=.old | --backup -k d/a
        --backup=simple --suffix=.1 | --backup -U d/a d/soft | --backup -O d/a
        --backup --overwrite | --backup --transform=s/a$/empty/ d/a
    """),
    *lines("touch old/d/a.~9~ old/d/a.~07~; {} twice.tar -C old d/a", """
        tar --backup -xvf | tar --backup=never -xvf | VERSION_CONTROL=simple tar --backup -xf
        SIMPLE_BACKUP_SUFFIX=.v tar --backup=simple -xf | VERSION_CONTROL=numbered tar -xf
        VERSION_CONTROL=none tar --suffix=.x -xf | VERSION_CONTROL=none tar --backup=t -xf
    """),
    *lines("tar {}", """
        -xf twice.tar -C out --backup=numbered | -cvf a.tar --backup d/a | -cf new.tar --backup d
        -cf a.tar --suffix=.old d/b | -rf a.tar --backup d/a | -cv --backup d/a >x.tar
        -xvf a.tar -C old --recursive-unlink | -xf a.tar -C old -U --recursive-unlink d/b
        -xf a.tar -C old --recursive-unlink --backup d/a d/b d/empty
        -tf a.tar -K d/b d/a d/sub | -tf a.tar -K gone
        -tf a.tar -K d/hard -K d/b d/soft | -cf x.tar -K d/a d
        -tf a.tar --show-omitted-dirs d/a | -xf a.tar -C out --show-omitted-dirs --exclude=sub
        -tf a.tar --show-omitted-dirs -K d/sub | -cf x.tar --show-omitted-dirs --exclude=sub d
        -xf files.tar -C over --overwrite -h | -xf files.tar -C over --overwrite
        -xf files.tar -C over -h
        -cvWf x.tar d | -cvvWf x.tar d/a d/soft | -cvf x.tar --mtime=2010-01-01 d/a
        -cvf x.tar --newer-mtime=2010-01-01 d | -cvf x.tar -N '2010-01-01 00:00:00' d/a
        -cvf x.tar -N @5.5 d/a | -cvf x.tar --mtime=./d/b d/a | -xvvf a.tar -C out d/sub/big
        -xvf a.tar -C old --skip-old-files --exclude=empty | -xkf a.tar
        -xvf a.tar --skip-old-files
        -xf a.tar --keep-newer-files --exclude=empty
    """),
    *lines("tar -xf again.tar -C out {}", """
        -k | --skip-old-files | --keep-newer-files | --overwrite
    """),
    *lines("cd d; tar -cf ../out/x.tar --mtime=@0 {} -C ../out .; tar -tf ../out/x.tar", """
        --exclude=x.tar | --exclude='*.tar' | --exclude=./x.tar
    """),
    *lines("ulimit -n 10; tar {}", """
        -cf x.tar d old | -cf a.tar d | -xf a.tar -C out | -xf a.tgz -C out | -df a.tar
        -rf a.tar old
    """),
    *lines("flock {}", """
        a.tar tar -rf a.tar old | a.tar tar -uf a.tar old | a.tar tar -Af a.tar files.tar
        a.tar tar -cf a.tar old | new.tar tar -cf new.tar d | new.tar tar -rf new.tar d
        -s a.tar tar -rf a.tar old | -o a.tar tar -rf a.tar old
        files.tar tar --delete -f files.tar d/b
    """),
    *lines("tar {} -Rf pax.tar", "-t | -xvC out | -xC out | -dv"),
    *lines("tar -tR {}", "-if files.tar | -f a.tgz d/b | -f a.tar --occurrence d/a"),
    "cat files.tar files.tar | tar -xvRiC out", "head -c 2048 files.tar | tar -tRi",
    "tar -rf files.tar ./d/a; tar --delete -f files.tar ./d/a; tar -tf files.tar",
    "tar --backup=t -cf a.tar d/a; tar --backup -cf a.tar d/b; ln a.tar h; tar --backup -cf h d",
    "setfattr -n user.k -v value a.tar; tar -cf a.tar d/a; getfattr -d a.tar",
    *lines("(cat a.tar; echo rest) >x; cat x | ({}; cat)", "tar -t | tar -xC out"),
    "(cat a.tar; echo rest) >x; (tar -t; cat) <x",
    "(echo first; cat a.tar; echo rest) >x; (read -r; tar -xC out; cat) <x",
    "(tar -t --occurrence d/a; wc -c) <a.tar",
    "(tar -tz; wc -c) <a.tgz",
    "mkfifo p; exec 5<>p; cat files.tar >&5; tar -xvC out <p 5>&-",
    "mkfifo p; exec 5<>p; head -c 10240 a.tar >&5; tar -xO --occurrence d/a <p 5>&-",
]


@pytest.fixture(scope="module")
def differential(tmp_path_factory):
    for name in ("flock", "setfattr"):
        need_program(name)
    return Differential(tmp_path_factory, SETUP)


@pytest.mark.parametrize("line", LINES)
def test_a_command_line_does_what_it_does_in_gnu_tar(differential, tmp_path, line):
    differential.check(tmp_path, line)
