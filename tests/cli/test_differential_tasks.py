"""Differential cases for the everyday tasks that GNU tar's manual teaches: the three styles of
options, each operation, reports, and archives that cannot be trusted."""

import pytest

from support import need_program
from support.differential import Differential, lines

SETUP = r"""
mkdir -p site/css site/log out spare
echo home >site/index; echo about >site/about; echo rule >site/css/main; seq 6000 >site/log/day
echo draft >site/about~; echo one >one; echo two >two; echo three >three; ln -s index site/start
printf '%s\n' '-C site' index '--no-recursion' css >list; echo '+0 ann:77' >owners
find . -exec touch -h -d '2020-02-03 04:05:06' {} +
tar -cf site.tar site; tar -czf site.tgz site; tar -cf n.tar one two; tar -cf more.tar three
cp n.tar twice.tar; tar -rf twice.tar --transform=s/three/one/ three
tar -cPf up.tar --transform='s,^,../,' one; tar -cPf root.tar --transform='s,^,/nowhere/,' one
touch -d 2020-01-01 *.tar *.tgz
"""

STYLES = [
    *lines("tar {}", """
        one -c two -f x.tar three | --create one --file=x.tar two | -cfv x.tar one
        cvbf 4 x.tar one | -c -v -b 4 -f x.tar one | --create --blocking-factor 4 --file x.tar one
        cfz x.tgz one && tar tf x.tgz && rm x.tgz | -cfz one two | c -fx.tar one | fc x.tar one
        f x.tar --create one | -fx.tar -c one | c --file=x.tar one
        --list --verbose --verbose --file=n.tar | xvvf n.tar -C out
        -cf x.tar -C site index -C css main | -cvf x.tar -T list about
        -cvf x.tar --recursion site/css --no-recursion site/*
        --create --file=x.tar --files-from=/dev/null
    """),
]

READING = lines("tar {}", """
    -tf site.tar index | -tf site.tar --wildcards '*/index' | -tvf site.tar site/css
    -xvf site.tar index about | -xf site.tar --strip-components=1 index
    -xvvf site.tar -C out site/index site/css/main | -xf site.tar -C out --strip-components=2
    -tv --full-time -f n.tar | -xf twice.tar -C out --occurrence one
    -xvvf twice.tar -C out --occurrence=2 one | -xf twice.tar -C out --occurrence=3 one
    -xkf n.tar | -xOzf site.tgz site/index site/about | -xf n.tar -C out --touch
    -xf site.tar --to-command='echo $TAR_REALNAME $TAR_FILETYPE $TAR_UNAME $TAR_MTIME; wc -c'
    -xf n.tar -C out --warning=none | -tf n.tar --same-order one two | -tf n.tar --read-full-records
    -xvf n.tar -C out --index-file=index
    -xf site.tar --checkpoint=2 --checkpoint-action='echo=\\aat %s %u' --checkpoint-action=dot
    -xf up.tar -C out | -tf up.tar | -xvf root.tar -C out | -tvf root.tar | -tPf root.tar
    -xPf up.tar -C site/css | -xvf site.tgz --one-top-level=top -C out
""")

WRITING = [
    *lines("tar {}", """
        -cvvf x.tar site | -cvv --full-time -f x.tar one
        -cvf x.tar --transform='s,^\\./,u/,' ./one
        -cvf x.tar --show-stored-names -C site ../one | -cf x.tar --mode=a+rw site
        -cvf x.tar --mtime=1970-01-02 one | -cf x.tar --clamp-mtime --mtime=@5 site
        -cf x.tar --owner=root --group=0 one | -cvvf x.tar --owner-map=owners one
        -cvvf x.tar --group-map=owners one
        -rvf n.tar three | -rvf new.tar one | -uvf n.tar one two three | -uvf new.tar one
        --delete -f twice.tar one | --delete -vf n.tar two | --delete -f n.tar gone
        --delete -f twice.tar --occurrence=2 one | --delete -f site.tar --wildcards '*~'
        --delete -f - one <n.tar >x.tar | -rzf site.tgz one | -rf - one
        -df n.tar one gone | -cf x.tar --checkpoint=.2 site
        -cf x.tar --checkpoint=1 --checkpoint-action=sleep=0 site
    """),
    # GNU tar also copies the padding of what it adds, so the bytes differ.
    *lines("tar {}; tar -tvf n.tar; tar -xf n.tar -C out; rm n.tar", """
        -Avf n.tar more.tar | --concatenate --file=n.tar site.tar
    """),
    *lines("tar -cf x.tar -b2 {} site", """
        --checkpoint=20 | --checkpoint-action='echo=%s %u%{20}*.' --checkpoint-action=exec=true
        --checkpoint-action='exec=echo $TAR_CHECKPOINT $TAR_ARCHIVE $TAR_SUBCOMMAND $TAR_FORMAT'
        --ignore-failed-read gone | --ignore-failed-read --warning=no-failed-read gone
        --owner-map=owners --owner=7 --group=staff:9
    """),
    "tar -xf n.tar --to-command='echo $TAR_FILENAME $TAR_SIZE $TAR_MODE $TAR_UID $TAR_VOLUME'",
    "tar -xf n.tar --to-command='cat; false' --ignore-command-error",
    "tar -xf n.tar --totals --totals=USR1 2>&1 | cut -d'(' -f1", "tar -cvf - one | wc -c",
    *lines("setfattr -n user.k -v 123 one; tar --xattrs -c {} one | tar --xattrs -tvv",
           "--xattrs-include='user.*' | --xattrs-exclude='user.*'"),
    "TAR_OPTIONS=--format=gnu tar -cvf x.tar --remove-files one site/css",
    "echo longer >two; rm one; tar --compare --file=n.tar",
    "touch -d 2021-01-01 two; tar -uvf n.tar one two; tar -tvf n.tar",
    "cat n.tar more.tar >x.tar; tar -tif x.tar",
    "(cd site; tar -cf - .) | (cd out; tar -xf -)",
    "tar -C site -cf - . | tar -C out -xvf -",
    "tar -cvf x.tar --mtime=yesterday one 2>&1 | cut -d' ' -f1-7; rm x.tar",
    "tar -cvf x.tar $PWD/one | sed 's,.*/,,'; rm x.tar",
    "tar -cv --show-stored-names -f x.tar $PWD/one | cut -c1; rm x.tar",
    "tar --no-recursion -cf x.tar site site/css one site/index; "
    "tar -xf x.tar -C out --delay-directory-restore",
    *lines("tar {} --totals 2>&1 | cut -d'(' -f1", """
        -xf site.tar -C out | -rf n.tar three | -df n.tar
    """),
    *lines("tar {} --checkpoint=2 2>&1 | cut -d'(' -f1", """
        -xf site.tar --checkpoint-action=totals | -cf x.tar site --checkpoint-action=echo=%T
        -xf site.tar -C out --checkpoint-action='echo=%{in,out}T'
    """),
    # An archive that leads out of its destination by a symlink of its own.
    "ln -s ../spare out/site; tar -xf site.tar -C out",
    "mkdir -m 700 private; tar -xf site.tgz -C private --no-same-owner --no-same-permissions",
]

OWN_WORDING = lines("tar {}", """
    -cf x.tar site --exclude='*~' | -cf x.tar site --no-recursion | -xf one
    -f -c one | -fc one | -fx.tarc one | cfx.tar one | -t -x -f n.tar | -f n.tar
""")


@pytest.fixture(scope="module")
def differential(tmp_path_factory):
    need_program("setfattr")
    return Differential(tmp_path_factory, SETUP)


@pytest.mark.parametrize("line", STYLES + READING + WRITING + OWN_WORDING)
def test_a_task_is_done_as_in_gnu_tar(differential, tmp_path, line):
    differential.check(tmp_path, line, own_wording=line in OWN_WORDING)
