"""The uses that chapters 5 to 9 of GNU tar's manual explain: see support/differential.py."""

import pytest

from support.differential import Differential, lines

SETUP = r"""
mkdir -p site/img/raw site/tmp opt/app/bin conf odd out
echo 1 >site/index.htm; echo 2 >site/app.c; echo 3 >site/app.o; echo 4 >site/img/LOGO.PNG
seq 12000 >site/img/raw/scan; echo 5 >site/tmp/skip; echo 6 >site/tmp/x; echo 7 >'site/[draft]'
echo 8 >opt/app/bin/run; ln -s run opt/app/bin/go; echo 9 >conf/one; ln conf/one conf/two
(cd odd; touch 'x y' $'x\ty' $'x\ny' 'x"y' "x'y" 'x\y')
truncate -s 1M disk; echo end >>disk
printf '%s\n' -Csite app.c '-C ../conf' one --directory=../opt app/bin/run >moves
printf '%s\n' --add-file=site/app.c '  conf/one' >adds; printf 'site/app.c\0odd/x\ny\0' >nul
echo disk >plain
printf '#!/bin/sh\necho set-$TAR_VOLUME >&$TAR_FD\n' >next
printf '#!/bin/sh\ncase $1 in -d) base64 -d;; *) base64;; esac\n' >code; chmod +x next code
find . -exec touch -h -d '2020-02-03 04:05:06' {} +; touch -d 2021-06-01 site/app.c
tar -cf site.tar site; tar -cf flat.tar -C site app.c app.o '[draft]'; tar -cf opt.tar opt
tar -cf odd.tar odd; tar -cf conf.tar conf; tar -cf label.tar -V weekly conf; tar -czf c.tgz conf
tar -cGf dump.tar site; touch -d 2020-01-01 *.tar *.tgz
"""

EXACT = [
    # 5: backups
    "tar -tGvvf dump.tar", "tar -xvf dump.tar -g /dev/null -C out",
    "tar -cg s -f x site; cp s s1; tar -cvg s1 -f x --level=0 --no-check-device site; rm x s s1",
    # 6: choosing files and names
    "tar -C site -cf - . | tar -C out -xpf -", "TAPE=x.tar tar -c conf", "TAPE=site.tar tar -t",
    "find conf -type f -print0 | sort -z | tar -cvf x.tar --null -T - --no-null -T plain",
    "find site | sort | tar -cvf x.tar --no-recursion -T -",
    *lines("tar -cvf x.tar {}", """
        -T moves | -T adds disk | --null -T nul | --verbatim-files-from -T plain
        --exclude-tag=skip site | --exclude-tag-under=skip site | --exclude-tag-all=skip site
        --exclude '*.o' site | --ignore-case --exclude '*.png' --no-ignore-case --exclude X site
        --no-wildcards-match-slash --exclude 'site/*/raw' site | --anchored --exclude 'site/i*' site
        --no-recursion site --recursion site/img | conf disk -C site img/raw/scan
        -C conf one two -C ../site app.c | --newer-mtime 2021-01-01 site 2>/dev/null
        --newer-mtime ./site/app.c site 2>/dev/null | --transform 's,^,usr/,S' -v --show-stored opt
        --transform 's,^opt/,srv/,;s,bin,sbin,' --show-transformed opt
        --transform 'flags=rh;s,run,walk,' --transform s,go,GO, opt | --unquote 'odd/x\\ty'
        --no-unquote 'odd/x\\y'
    """),
    *lines("tar -xvf flat.tar -C out {}", """
        '[draft]' | --exclude '*.c' | --wildcards '*.c' | --wildcards '*.o' --no-wildcards '[draft]'
    """),
    *lines("tar -tf odd.tar --quoting-style={}", """
        literal | shell | shell-always | c | escape | locale | clocale | escape --quote-chars=' "'
    """),
    *lines("tar -xvf opt.tar -C out {}", r"""
        --strip=2 opt/app/bin/run | --strip=2 --show-transformed opt/app/bin/run
        --transform=s,opt/,opt/local/, | --transform='s,/*[^/]*/[^/]*/,,' opt/app/bin
        --transform='s/.*/\U&/' --show-transformed | --no-anchored run
    """),
    "tar -tvf opt.tar --show-transformed --strip=1",
    "echo >./-x; echo --add-file=-x >l; echo '-T l' >m; tar -cvf x.tar --mtime=@0 -T m 2>/dev/null",
    "find opt -type f -print0 | tar -cvf x.tar -T -",
    "echo '*.o' >l; tar -cvf x.tar -X l site site/app.o",
    "mkdir opt/CVS; touch opt/{.gitignore,a~,.#b}; tar -cvf /dev/null --exclude-{vcs,backups} opt",
    *lines("echo scan | tee site/.{cvs,bzr}ignore >site/skip; tar -cvf /dev/null {} site", """
        --exclude-vcs-ignores | --exclude-ignore=skip | --exclude-ignore-recursive=skip
    """),
    *lines("tar -cvvf x.tar --show-transformed {} opt", """
        --transform 'flags=S;s,^,usr/,' | --transform s,opt,srv, --transform s,srv/app,www,
    """),
    "tar -xvf site.tar -C out --transform 's,^,/top/,;s/.*/\\L&/' site/img/LOGO.PNG",
    "tar -xvf site.tar -C out --no-recursion site/img",
    "tar -tf flat.tar --quote-chars=ap --no-quote-chars=p",
    "tar -cvf x.tar --newer-mtime '2 days ago' opt 2>/dev/null",
    # 7: dates
    *lines("TZ=UTC0 tar -cf x.tar --mtime='{}' conf", """
        1998-03-07 | 7 March 1998 | Mar 7, 1998 | 7-mar-1998 | 7mar1998
        19980307 | 1998-03-07 8:15pm | 1998-03-07 20:15-0500 | 1998-03-07T20:15:30.25Z
        1998-03-07 20:15:30,5+05:30 | Sat Mar  7 20:15:30 UTC 1998 | Sat, 07 Mar 1998 20:15:30 -0800
        1998-03-07 12:00 EST | 1998-03-07 +2 weeks | 1998-03-07 3 days ago | 1998-03-07 next month
        1998-03-07 1 fortnight | @889301730.5 | 7 Sept 1998
        1998-03-07 (a remark) 12am | TZ="EST5EDT" 1998-07-07 12:00 | TZ="Asia/Tokyo" 1998-03-07
    """),
    # 8: formats
    "tar -tf c.tgz", "tar -cf x.gz -I 'gzip -9 -n' conf",
    "tar -cf x -I ./code conf; tar -tf x -I ./code",
    *lines("tar -caf x.{} conf; tar -tvf x.*; rm x.*", "tar.gz | tar.bz2 | txz"),
    *lines("tar -cvvf x.tar {}", """
        conf | -l conf/one | --hard-dereference conf | -h opt | -o conf | -S disk | -H ustar site
    """),
    "tar -c --posix --pax-option=exthdr.name=%d/P/%f,delete=atime,delete=ctime conf | tar -tv",
    "tar -cSf x --posix --sparse-version=0.1 disk; tar -xf x -C out; rm x",
    "tar -czf - conf | tar -tzf -", "tar -cf x.tar --atime-preserve=system --numeric-owner conf",
    "tar -cf x.tar --portability opt",
    "tar -cf x --posix --pax-option='mtime:={2021-01-01},uname:=ann' conf; tar -tvf x; rm x",
    # 9: media
    "tar -xBb 300 -f site.tar -C out",
    "tar -cL 30 -f set-1 -F ./next site; tar -xvf set-1 -F ./next -C out; rm set-*",
    "tar -cL 30K -f set-1 -F ./next --volno-file=n site; ls set-*; rm set-*",
    "tar -cL 50 -f 1 -f 2 -V daily site; tar --test-label -f 2; tar -tM -f 1 -f 2 -V daily; rm 1 2",
    "tar -cb 126 conf | tar -tBb 126", "cat conf.tar opt.tar | tar -ti", "tar -cWf x.tar site",
    *lines("tar -f label.tar {}", """
        -tv | --test-label | --test-label weekly | --test-label daily | --test-label -v weekly
        --test-label -v daily | -r --label weekly disk | -x -V 'w*' -C out
    """),
]

OWN_WORDING = [
    "tar -cf x.tar", "tar -tf flat.tar '*.c'", "tar -cf x.tar -T nul", "tar -t <site/img/raw/scan",
    "tar -rf label.tar --label daily disk", "tar -czML 30 -f x site", "tar -rzf c.tgz disk",
]


@pytest.fixture(scope="module")
def differential(tmp_path_factory):
    return Differential(tmp_path_factory, SETUP)


@pytest.mark.parametrize("line", EXACT)
def test_same_result(differential, tmp_path, line):
    differential.check(tmp_path, line)


@pytest.mark.parametrize("line", OWN_WORDING)
def test_same_result_in_other_words(differential, tmp_path, line):
    differential.check(tmp_path, line, own_wording=True)
