"""Dumps, volumes, holes and additions, with GNU tar and ringtar: see support/differential.py."""

import pytest

from support.differential import Differential, lines

SETUP = r"""
mkdir -p d/a/x d/a-b d/b/y d/cache/in e/sub out
for f in d/z d/m d/a/f d/a/x/g d/a-b/h d/b/y/i d/cache/j d/cache/in/k e/l e/sub/n top; do
    echo $f >$f
done
echo 'Signature: 8a477f597d28d172789f06886806bc55' >d/cache/CACHEDIR.TAG
seq 9000 >big; seq 5000 >mid
truncate -s 64K holes; seq 300 >>holes; head -c 8K /dev/zero >>holes; echo end >>holes
head -c 8K /dev/zero >zeros; ln -s e link
find . -exec touch -h -d '2020-02-03 04:05:06' {} +
tar -cf a.tar top; tar -cf b.tar e; tar -cf label.tar -V 'my label' top
touch -d 2020-01-01 *.tar
"""

SYNC = "TAR_OPTIONS=${TAR_OPTIONS% --no-sync}; "

# A dump holds access and change times, and a snapshot the clock's, so neither is compared by its
# bytes. `tick` waits until new files get a later time than all earlier ones.
DUMP = r"""
tick() { touch was is; until [ is -nt was ]; do touch is; done; rm was is; }
dump() { tick; tar -g snap -cvf "$@"; echo $?; tick; }
trap 'rm -f snap [0-9].tar' EXIT
"""

DUMPS = [
    *lines("dump 0.tar {}; dump 1.tar {}", """
        d | e top d big | -C d . | d/ e// | --exclude-caches d | --exclude-tag=f d | --exclude=a d
        --exclude-caches-under d | -C d b a z
        --warning=no-new-directory --no-recursion d e
    """),
    *lines("dump 0.tar {} 2>/dev/null; dump 1.tar {}", """
        --exclude-caches-all --warning=no-cachedir d | d d/a | d/a d | d/a/x d/b d
    """),
    *lines("dump 0.tar d e; {}; dump 1.tar d e; tar -xGf 0.tar -C out; tar -xGf 1.tar -C out", """
        mv d/a-b d/c | mv d/a/x e/x | mv d/b/y d/y; touch d/y/new
        rm -r d/a d/z | echo more >>d/a/x/g; echo more >>d/m | mv d/z d/b/y/z
    """),
    "dump 0.tar d; rm -r d/z d/m d/b d/a-b; dump 1.tar d; tar -xGf 0.tar -C out;"
    " tar -xvGf 1.tar -C out",
    "dump 0.tar e; touch e/new; dump 1.tar e; tar -g snap -Af 0.tar 1.tar; tar -tf 0.tar",
    "tar -Gcvf 0.tar -C d a b -C ../e sub l",
]

EXACT = [
    *lines("tar {}", """
        -cSf x.tar --hole-detection=seek holes zeros | -rWf a.tar big d | -uWf a.tar top mid
        -rf label.tar -V 'my label' big | -uf label.tar -V 'my*' big
    """),
    *lines(SYNC + "tar --remove-files {}", """
        -cf x.tar -C e . | -rf a.tar -C d/a . -C ../b . | -cf x.tar -C e/ .
    """),
    *lines("tar -cb1 --hole-detection=raw {} >x; wc -c <x; tar -xf x -C out; rm x",
           "holes | zeros big"),
    "tar -cML 20 -f 1 -f 2 -f 3 -f 4 big mid; tar -tMf 1 -f 2 -f 3 -f 4; rm [1-4]",
    "tar -cML 20 -f 1 -f 2 -f 3 -f 4 big mid top; tar -tRMf 1 -f 2 -f 3 -f 4; rm [1-4]",
    "tar -rWvf a.tar e | grep -v top", "tar -uWvvf a.tar top mid | grep -v top",
    "echo old | tee 1 >2; tar -cvML 30 --backup -f 1 -f 2 big | sort; rm 1 2",
    "tar -cML 30 -f 1 -f 2 big; tar -xMf 1 -f - -C out <2; rm 1 2",
]

OWN_WORDING = lines("tar {}", "-rf label.tar -V other big | -uf a.tar -V other big")


@pytest.fixture(scope="module")
def differential(tmp_path_factory):
    return Differential(tmp_path_factory, SETUP)


@pytest.mark.parametrize("line", DUMPS)
def test_same_dump(differential, tmp_path, line):
    differential.check(tmp_path, DUMP + line)


@pytest.mark.parametrize("line", EXACT)
def test_same_result(differential, tmp_path, line):
    differential.check(tmp_path, line)


@pytest.mark.parametrize("line", OWN_WORDING)
def test_same_refusal(differential, tmp_path, line):
    differential.check(tmp_path, line, own_wording=True)
