"""Command lines that do the same with GNU tar and with ringtar: see support/differential.py."""

import pytest

from support import need_program
from support.differential import Differential, lines

SETUP = r"""
mkdir -p d/sub/deep d/empty d/.git d/cache odd out old/d
echo alpha >d/a.txt; echo beta >d/B.TXT; seq 9000 >d/sub/big; echo c >d/sub/deep/c.o; : >d/zero
echo ref >d/.git/HEAD; echo '*.o' >d/.gitignore; echo was >d/a.txt~; echo junk >d/cache/x
echo 'Signature: 8a477f597d28d172789f06886806bc55' >d/cache/CACHEDIR.TAG
ln d/a.txt d/hard; ln -s a.txt d/soft; ln -s sub d/dirlink; mkfifo d/fifo
chmod 4755 d/B.TXT; chmod 1770 d/empty; chmod 2644 d/zero
echo long >"d/sub/$(printf %0120d 7)"
truncate -s 64K holes; echo end >>holes
(cd odd; touch -- 'a b' "it's" 'q"' 'b\s' é a:b '~' 'a#' '?' -x "o'@" \
    $'n\nl' $'\xff' $'t\t\'x' $'\e[m')
echo stale >old/d/a.txt; echo fresh >old/d/B.TXT; chmod 700 old/d
printf 'd/a.txt\nd/sub/deep\n' >list; printf '*.txt\ndeep\n' >patterns
find . -exec touch -h -d '2020-02-03 04:05:06.789' {} +
touch -d 2010-01-01 old/d/a.txt; touch -d 2022-01-01 old/d/B.TXT; touch -d 1999-12-31 d/zero
cp -a d/a.txt attrs; setfattr -n user.k -v value attrs; setfacl -m u:1234:r attrs
tar -cf a.tar d; tar -czf a.tgz d; tar -cf pax.tar --posix d; tar -cf odd.tar odd
tar -cf attrs.tar --xattrs --acls attrs d/zero; tar -cf dev.tar -C / dev/null
tar -cf twice.tar d/a.txt; tar -rf twice.tar -C old d/a.txt; tar -cSf holes.tar holes
tar -cf wide.tar d/zero; tar -rf wide.tar --owner=a-rather-long-name:77 holes
tar -rf wide.tar --mtime=@-99999999999 d/a.txt; tar -rf wide.tar --mtime=@9000000000000 list
tar -cf label.tar -V 'my label' d/zero; touch -d 2020-01-01 *.tar *.tgz
"""

# stderr must match too.
EXACT = [
    *lines("tar {}", r"""
        cf x.tar d | cvfb x.tar 1 d | -cvvf x.tar d | --cre --file x.tar --verbo d | -c d >x.tar
        -cv d >x.tar | -cfx.tar -- d | -c d -f x.tar | -cf x.tar -C odd -- -x | -cvf x.tar odd
        -cf x.tar -C odd --add-file=-x | -cvf x.tar -C d a.txt -C sub big | -cvf x.tar odd/ ./d//
        -cvf x.tar d/a.txt gone 'g:\\ne' | -cf x.tar -T /dev/null | -cvf /dev/null d
        -cvf x.tar -C d/sub ../zero 2>/dev/null | -cvPf x.tar -C d/sub ../a.txt | -cf ./a:b d
        -cf a:b --force-local d | -cvf x.tar --index-file=index d | -cvRf x.tar d
        -cf x.tar --ignore-failed-read gone d | -cf x.tar -l d/hard
        -cf x.tar --ignore-failed-read --warning=no-failed-read gone d | -cvvSf x.tar holes
        -cvf x.tar -T list | -cvf x.tar -T - <list | -cvf x.tar --no-recursion d --recursion d/sub
        -cf x.tar | -czjf x.tar d | -cf x.tar -f y.tar d | -q | --create=1 | --file | -f | cf
        -xkf a.tar --overwrite | -tf a.tar --occurrence | -cf x.tar --clamp-mtime d
        -cf x.tar --occurrence d | -cf x.tar --pax-option=a=b d | -xPf a.tar --one-top-level
        -tf gone.tar | -cf gone/x.tar d | -tf a.tar gone | -tf a.tar d/a.txt gone d/sub
        -tvf odd.tar | -tvf wide.tar | -tvf wide.tar --full-time | -tvf dev.tar | -tvf holes.tar
        -tvf label.tar | -tvf pax.tar --full-time | -tvf a.tgz | -tzf a.tgz | -tv <a.tar
        -tvf attrs.tar --xattrs | -tvvf attrs.tar --xattrs --acls | -tvvf attrs.tar --selinux
        -tf twice.tar --occurrence=2 -v d/a.txt | -xOf twice.tar --occurrence d/a.txt
        -xf twice.tar -C out | -xvOf a.tar d/a.txt d/sub | -xf holes.tar -C out | -df a.tar
        -xf a.tar -C gone --to-command=cat | -xf a.tar --to-command=cat d/a.txt -C gone d/zero
        -dvf a.tar -C old d/a.txt d/B.TXT | -xf odd.tar -vC out | -xf a.tgz --one-top-level d/sub
        --nope | --format=cpio | -cf x.tar --format=ustar d | -xf a.tar -C gone | -cf /dev/full d
        -xf a.tar -C old --keep-newer-files d/a.txt d/B.TXT | -tf a.tar '*.txt'
    """),
    *lines("tar -cf x.tar {} d", """
        -b1 | -b 64 | --record-size=4K | -h | --hard-dereference | --numeric-owner | -v --utc
        --owner=0 --group=0 | --owner=daemon --group=daemon | --owner=ann:77 --group=:88 -vv
        --owner=nobody-at-all | --owner=54321 -vv | --mode=go-rwx | --mode=a+X,u-s -vv | --mode=600
        --mtime=@86400 | --mtime='2001-02-03 04:05:06' | --mtime=./d/zero | --format=oldgnu
        --mtime=2005-01-01 --clamp-mtime | --one-file-system | --atime-preserve=system
        --transform=s/a/A/g -v | --xform=s,^d,top, -vv --show-transformed-names | --exclude-vcs
        --exclude='*.txt' | -X patterns | --exclude-backups | --exclude-vcs-ignores
        --exclude-caches | --exclude-caches-under | --exclude-caches-all | --exclude-tag=c.o
        --exclude-caches -v | --exclude-caches -v --warning=no-cachedir | --anchored --exclude=sub
        --ignore-case --exclude=b.txt | --no-wildcards --exclude='*.txt' | -a --no-auto-compress
        --checkpoint=2 | --checkpoint=.1 | -b1 --checkpoint | --checkpoint=3 --checkpoint-action=.
        --checkpoint=2 --checkpoint-action='echo=%s #%u%{20}*|\\t'
        --checkpoint=3 --checkpoint-action='exec=echo $TAR_CHECKPOINT $TAR_ARCHIVE $TAR_FORMAT'
        --format=ustar --exclude='00*' | -o --exclude='00*' --exclude=fifo | -I cat
    """),
    *lines("tar -tf a.tar {}", """
        -v | -v --numeric-owner | --utc | -v --full-time | -B | -i | -n | --no-seek | d/sub
        --wildcards '*.txt' | --no-anchored deep | --ignore-case D/b.txt | --exclude=sub | -T list
        --no-recursion d/sub | -s d/a.txt d/zero | --index-file=index | -v --xattrs | -X patterns
        --strip-components=2 --show-transformed-names | --transform=s/d/e/ --show-stored-names -v
    """),
    *lines("tar -xf a.tar -C out {}", """
        -v | -vv | -m | -p | --no-same-permissions | -o | --no-same-owner | --numeric-owner
        --strip-components=1 -v | --strip-components=2 -v --show-transformed-names | d/sub/deep
        --transform=s/a.txt/z/ | --one-top-level=top d/sub | --exclude='*.o'
        --delay-directory-restore
        --wildcards 'd/*/big' | --to-command='echo $TAR_FILENAME $TAR_SIZE $TAR_MODE; wc -c'
        --to-command='cat; exit 3' --ignore-command-error d/a.txt
        --to-command='cat list -' d/a.txt
    """),
    *lines("tar -xf a.tar -C old {}", """
        -v | -U d/a.txt | --overwrite | --skip-old-files | --overwrite-dir | -k d/a.txt
        --skip-old-files -v d/a.txt
    """),
    *lines("LC_ALL=C.UTF-8 tar -tf odd.tar {}; tar -tvf odd.tar {}", """
        --quoting-style=escape | --quoting-style=literal | --quoting-style=c
        --quoting-style=c-maybe | --quoting-style=shell | --quoting-style=shell-always
        --quoting-style=shell-escape | --quoting-style=shell-escape-always | --quoting-style=locale
        --quoting-style=clocale | --quote-chars=' :a' --no-quote-chars=a
    """),
    "TZ=IST-5:30 tar -tvf a.tar; TZ=IST-5:30 tar -tf a.tar --utc",
    "tar -tvRf a.tar",
    "cat a.tar | tar -t --checkpoint=2 --checkpoint-action=echo",
    "TAPE=x.tar tar -c d && TAPE=x.tar tar -t",
    """TAR_OPTIONS+=" -v --exclude='a b' --exclude=it\\\\'s" tar -cf x.tar odd""",
    "TAR_OPTIONS+=' -j' tar -czf x d && gzip -d <x >x.tar && rm x",
    "for t in 5 5.25 -5 -5.25 -0.5; do touch -d @$t list; tar -c --posix list | "
    "tar -x --warning=none --to-command='echo $TAR_MTIME'; done",
    "cat twice.tar holes.tar | tar -tvi",
    "find d -type f -print0 | sort -z | tar -cvf x.tar --null -T -",
    "tar -cf - d | tar -xvf - -C out",
    "tar -cvf x.tar d/a.txt gone d/zero 2>&1",
    "cd out; tar -cf x.tar -C .. d/zero; tar -tf x.tar",
    "for s in gz tgz xz bz2; do tar -caf x.$s d; head -c2 x.$s; tar -tf x.$s; rm x.$s; done",
    "tar -cf x.tar --totals d 2>&1 | cut -d, -f1; tar -tf a.tar --totals 2>&1 | cut -d, -f1",
    "for b in 1 3 2047 2049; do tar -cf /dev/null -b$b --totals list 2>&1 | cut -d, -f1; done",
    "echo more >>d/a.txt; chmod 600 d/zero; ln -sfn x d/soft; touch d/B.TXT; tar -df a.tar",
    "python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind(\"s\")'; tar -cf x.tar s list",
    "tar -cf x.tar --mtime=@1 --owner=0 --group=0 --numeric-owner --posix "
    "--pax-option=exthdr.name=%d/PaxHeaders/%f,delete=atime,delete=ctime d",
]

# The messages are our own, but there is one exactly when GNU tar has one.
LOOSE = lines("tar {}", """
    -v | -cx | --ex | -b0 -cf x.tar d | --sort=size | --warning=nope
    -cf x.tar --format=v7 d | -cSf x.tar --format=ustar d
    -cf x.tar d --exclude=sub
    -tf d/sub/big | -xkf a.tar -C old | -tzf a.tar | -df a.tar -C out
    -xf a.tar --to-command='cat; exit 3' d/a.txt
""")


@pytest.fixture(scope="module")
def differential(tmp_path_factory):
    for name in ("setfattr", "setfacl", "xz", "bzip2"):
        need_program(name)
    return Differential(tmp_path_factory, SETUP)


@pytest.mark.parametrize("line", EXACT + LOOSE)
def test_a_command_line_does_what_it_does_in_gnu_tar(differential, tmp_path, line):
    differential.check(tmp_path, line, own_wording=line in LOOSE)
