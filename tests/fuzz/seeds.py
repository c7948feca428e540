"""Writes the first inputs of each fuzz target: `python3 -m fuzz.seeds FOLDER TARGET...`.

The comment at the top of a target says what its input is.
"""

import io
import os
import re
import struct
import sys
import tarfile
import tempfile
from pathlib import Path

from support import Symlink, bsdtar, gnu_tar, make_tree, ringtar
from support.blocks import (END, GNU, V7, appledouble, header, member, octal, padded, pax,
                            pax_record, seekable, skippable, zstd)
from support.gzips import gzip_member, in_members
from support.indexed import TABLES, root_page, sidecar
from support.jobs import records

SEPARATOR = b"\xfe|\xfe"
SPARSE_FORMATS = [["--format=gnu"]] + [["--format=posix", f"--sparse-version={version}"]
                                       for version in ("0.0", "0.1", "1.0")]
SOLARIS_ACL = b"1000005\0user::rwx,user:lp:r--:71,mask:r--,defaultuser::rwx,defaultother:---\0"
NFS4_ACL = b"3000001\0owner@:r::allow\0"
RECORDS = {
    "path": b"a/b", "linkpath": b"t", "uname": b"u", "gname": b"g", "size": b"0", "uid": b"70000",
    "gid": b"5", "mtime": b"-1.0000000001", "atime": b"1.5", "ctime": b"9223372036854775807",
    "hdrcharset": b"BINARY", "comment": b"c", "ACME.colour": b"red", "GNU.dumpdir": b"Ya\0\0",
    "GNU.volume.label": b"l", "GNU.volume.filename": b"f", "GNU.volume.offset": b"512",
    "GNU.sparse.map": b"9,0", "GNU.sparse.name": b"s", "LIBARCHIVE.creationtime": b"3",
    "LIBARCHIVE.xattr.user.a%3Db": b"bmV3IQ", "SCHILY.xattr.user.a": b"v", "SCHILY.realsize": b"7",
    "SCHILY.devmajor": b"6", "SCHILY.fflags": b"nodump,schg", "SCHILY.acl.access": b"user::rw-",
    "RHT.security.selinux": b"u:r:t",
}


def make_sample(root):
    make_tree(root, {"d/file": b"data" * 140, "d/sub": None, "empty": b"",
                     "caf\u00e9" * 25: b"odd", "p" * 90 + "/" + "n" * 90: b"split",
                     "soft": Symlink("t" * 120)})
    os.link(root / "d/file", root / "hard")
    os.mkfifo(root / "fifo")
    with open(root / "holes", "wb") as file:
        for number in range(1, 7):
            os.pwrite(file.fileno(), b"x", number * 8192)
        file.truncate(70000)
    return root


def trimmed(archive):
    return padded(archive.rstrip(b"\0")) + END


def sparse_archives(tree):
    return [gnu_tar("-cSf-", "--hole-detection=raw", *flags, "holes", cwd=tree).stdout
            for flags in SPARSE_FORMATS]


def archives(tree):
    names = sorted(set(os.listdir(tree)) - {"holes"})
    for flags in ([], ["--posix", "-Vlabel"], ["--format=gnu", "-G"]):
        for name in names:
            yield ringtar("-cf-", *flags, name, cwd=tree).stdout
    yield bsdtar("-cf-", "--format=pax", "d", cwd=tree).stdout
    yield from sparse_archives(tree)
    yield header(b"d/", type=b"\0", magic=V7) + header(b"c", type=b"3", major=1, minor=b"+B")
    yield header(b"f", prefix=b"p" * 131 + b"%011o %011o " % (1, 2) + bytes(8) + b"tar")
    yield member(b"f", b"rest", type=b"M", magic=GNU, prefix=octal(1) * 3, mtime=b"\xff" * 12)
    yield member(b"n", b"Rename a to b\n", type=b"N") + member(b"h", b"x", type=b"1", link=b"t")
    yield member(b"d/", SOLARIS_ACL, type=b"A") + header(b"d/") + member(b"AIXC", b"x", type=b"A")
    yield pax(RECORDS, b"g") + pax(RECORDS, b"X") + header(b"f")


def header_seeds(tree):
    for number, archive in enumerate(archives(tree)):
        yield bytes([number * 5 % 24]) + trimmed(archive)


def pax_seeds(tree):
    found = [{key: value} for key, value in RECORDS.items()] + [RECORDS]
    for archive in sparse_archives(tree) + [bsdtar("-cf-", "--format=pax", ".", cwd=tree).stdout]:
        found += [{key: os.fsencode(value) for key, value in info.pax_headers.items()}
                  for info in tarfile.open(fileobj=io.BytesIO(archive))]
    for pairs in found:
        lines = b"".join(b"%s=%s\n" % (key.encode(), value) for key, value in pairs.items())
        raw = b"".join(pax_record(key.encode(), value) for key, value in pairs.items())
        yield from (b"\0" + lines, b"\0" + SEPARATOR + lines, b"\3" + raw + SEPARATOR + raw)


def sparse_seeds(tree):
    gnu, *_, text = sparse_archives(tree)
    info = tarfile.open(fileobj=io.BytesIO(text)).next()
    numbers = b",".join(b"%d" % n for n in [info.size, *sum(info.sparse, ())])
    yield from (b"\0" + numbers, b"\1" + numbers, b"\0009223372036854775807,1,2,5,3")
    yield b"\2" + struct.pack("<Q", int(text[1148:1159], 8)) + text[1536:2048].rstrip(b"\0")
    yield b"\3" + struct.pack("<Q", int(gnu[124:135], 8)) + gnu[345:500] + gnu[512:1024]
    yield (b"\4" + struct.pack("<Q", 512) + (bytes(107) + octal(2048)).ljust(155, b"\0")
           + octal(1536) + octal(512))


def acl_seeds(_):
    yield from (b"\0" + SOLARIS_ACL, b"\4" + SOLARIS_ACL, b"\2" + NFS4_ACL, b"\2\0\1acl")
    yield b"\1user::rw-\nuser:lp:r--\nuser:12345:rwx #note\ngroup:nobody:r-x:99\nmask::rwx\n"


def appledouble_seeds(_):
    blank = (bytes(16) + b"This resource fork intentionally left blank").ljust(286, b"\0")
    return [appledouble(b"com.apple.quarantine", b"q\0q", fork) for fork in (b"", b"fork", blank)]


def snapshot_seeds(tree):
    for number, tar in enumerate([ringtar, gnu_tar]):
        snapshot = tree.parent / f"snapshot{number}"
        tar("-cf-", "-g", snapshot, "./d", tree / "d", cwd=tree)
        yield snapshot.read_bytes()
    yield b"GNU tar-1.15-1\n5 6\n+1 2 3 4 ./d\n1 2 -3 5 d/a\\nb\n"
    yield b"5\n3 4 /\n3 5 /d\n"
    yield b"Ya\0Dc\0Nb\0X.\0Ra\0T\0R\0Tb\0\0"


def unpacked_index(data, version):
    """Each page as its table, its count and its records, which follow a head of three bytes."""
    for table, name in enumerate(TABLES[:4 * version]):
        position, size, height, count = root_page(data, name)
        assert height <= 1
        page = zstd(data[position:position + size], "-d")[3:] if count else b""
        if version == 1:  # it has no restarts, and a summary has nine numbers and no count of them
            page = page[:-4 if name == "checksums" else -8]
            if name == "summaries":
                page = b"".join(re.findall(b"(?s)[\x80-\xff]*.", page)[1:10])
        if count:
            yield bytes([table, count]) + page


def index_seeds(tree):
    archive = tree.parent / "indexed.tar"
    for flags in (["d", "hard"], ["-S", "holes"], ["--posix", "-G", "d", "soft", "fifo"]):
        for version, codec in [(1, []), (2, []), (2, ["--zstd"])]:
            ringtar("-cf", archive, "--no-sync", f"--with-index={sidecar(archive)}", *codec, *flags,
                    cwd=tree)
            pages = list(unpacked_index(sidecar(archive).read_bytes(), version))
            blocks = 20 if codec else archive.stat().st_size // 512
            start = bytes([blocks, 3 if version == 1 else 1]) + SEPARATOR.join(pages)
            yield from (start, start + SEPARATOR + b"\x08\x70\0\2")
            yield SEPARATOR.join([start, *pages[:2]])


def seek_table_seeds(tree):
    for flags in (["--no-index"], [], ["--frame-size=4K"]):
        archive = ringtar("-cf-", "--zstd", *flags, "d", cwd=tree).stdout
        yield from (archive, archive[:-1], archive.replace(b"\x2f\xfd", b"xx", 2)[:-1])
    frame = zstd(bytes(512))
    yield seekable([(frame, 512), (skippable(bytes(70)), 0), (zstd(b""), 0), (frame, 512)], True)


def gzip_seeds(tree):
    plain = Path(__file__).read_bytes()[:3000]
    for data in (gzip_member(plain, 30), gzip_member(plain, memory=1),
                 in_members(plain, 700, b"\0"),
                 gzip_member(plain[:500], level=0), gzip_member(plain, strategy=4), plain):
        yield from (b"\0\0\x20" + data, b"\xff\xff\x03" + data)


def journal_seeds(tree):
    for number, flags in [(0, []), (5, ["--zstd", "--manifest=sums"])]:
        out = make_tree(tree.parent / f"resumed{number}", {})
        ringtar("-cf", out / "a-%d.tar", "--resume", "--shard-samples=1", "--shards-ahead=1",
                "--shard-command=test -e stop || { touch stop; exit 0; }; exit 1", *flags,
                "-C", tree, "d/file", "empty", cwd=out, status=2)
        journal = out / "a-set.tar.journal"
        data = journal.read_bytes()
        places = [at for at, *_ in records(journal)] + [len(data)]
        sections = [b"\0" + data[at + 13:end] for at, end in zip(places, places[1:])]
        assert any(section[1] == 4 for section in sections), "no shard was sent"
        yield bytes([number]) + SEPARATOR.join(sections)
        yield bytes([number + 2, 2]) + data


def restore_journal_seeds(tree):
    source = make_tree(tree.parent / "restored", {"d/f": b"", "g": bytes(9000)})
    # A file's note cannot hold in another folder, but that of a directory can.
    for number, options in enumerate([[], ["--exclude=f"]]):
        out = make_tree(tree.parent / f"dest{number}", {})
        ringtar("-cf", out / "a-%d.tar", "--no-sync", "--split-size=10K", "-C", source, "d", "g")
        (out / "a-1.tar").unlink()
        ringtar("--resume", "-xf", "a-%d.tar", *options, cwd=out, status=2)
        (journal,) = out.glob(".ringtar-*")
        data = journal.read_bytes()
        places = [at for at, *_ in records(journal)] + [len(data)]
        sections = [data[at + 13:end] for at, end in zip(places[1:], places[2:])]
        assert [section[0] for section in sections] == [2, 3], "no checkpoint was made"
        yield SEPARATOR.join(sections)


def shard_list_seeds(tree):
    out = make_tree(tree.parent / "set", {})
    ringtar("-cf", out / "a-%d.tar", "--no-sync", "--shard-samples=1", "hard", "empty", cwd=tree)
    (listed,) = out.glob("*.json")
    yield listed.read_bytes()


def decision_seeds(tree):
    yield bytes([1, 5, 3, 2, 1, 0, 0])
    yield bytes([1, 0, 0, 2, 0]) + b"\x02i\0\x03/m\0"


def aws_profile_seeds(tree):
    yield b'[a]\r\nregion=x\n; c\n[profile "a"]\ns3 =\n  region = y\nz = 1'


def nfs4_acl_seeds(tree):
    yield struct.pack(">5I8s4I4s", 2, 0, 0, 7, 6, b"OWNER@", 0, 0, 1, 4, b"1234")


def request_seeds(tree):
    yield from [b'["a/b", "a", "\\u00e9"]', b"name=%25FF&name=a+b", b"Basic eDpzMw==",
                b"Sun, 06 Nov 1994 08:49:37 GMT", b"Sunday, 06-Nov-94 08:49:37 GMT",
                b"Sun Nov  6 08:49:37 1994", b"text/html;q=0.5, a/b", b"http://host:1/path"]


def gitignore_seeds(tree):
    yield from [b"a/b/c.o\n*.o\n!/a/**/c.o\nb/", b"x y/[z\n\\#a\\ \n**/[!a-c]?\nx*/**"]


def tokens_seeds(tree):
    yield from [b"s3cret\n", b"\xef\xbb\xbfann a1\r\n\r\n# note\r\n\tbob  b2\n0123456789abcdef"]


def lists_seeds(tree):
    yield from [b"a\n\n-C 'my dir' --null\n--directory=\"b\\\"\"\n d\\n\n", b"a\0b\0",
                b"\xef\xbb\xbf*.o\r\n[!a-c]?/\\*\r\n[[:alpha:]]*\r\n", b"\xff\xfea\0\n\0",
                b"# map\nu1 user:5\n+10 +20 # note\n"]


def values_seeds(tree):
    yield from [b"2024-02-29T12:30:59.5+01:00", b"last friday 3 pm UTC", b"@-1.25",
                b"2 months ago", b"Mon, 1 Jan 2001 1:02 -0500", b"12/31/99 noon tomorrow",
                b"s,\\(a*\\)b,\\U\\1&\\E,2gi\0aabAb", b"flags=rS;s/(.)$/\\l\\1/x\0\xc3\xa9",
                b"u+rwX,go=u-s,+t\0\xed\x01", b"0755", b"3, 10-19,20-", b"jpg|.png,cls\0PNG"]


def replies_seeds(tree):
    status = struct.pack("<5q2i", 0x72, 0, 512, 0, 0, 1, 2)
    yield from [b"E22\nInvalid\nA0\nA48\n" + status + b"A4\ndataA16\nA1\nA0\n",
                b"E9\nBad\nA0\nA0\nE25\nNo tape\nA0\nE28\nFull\nA0\n",
                b"HTTP/1.1 206 OK\r\nContent-Range: bytes 5-9/10\r\nETag: \"a\"\r\n"
                b"Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT\r\n",
                b"HTTP/2 200\r\ncontent-length: 5\r\nretry-after: 1\r\nx-amz-bucket-region: a\r\n"
                b"x-amz-meta-ringtar-upload: 7\r\n", b"https://a:b@[::1]:8/p%20q?x=1#f"]


def versions_seeds(tree):
    key = struct.pack("<Q", 64)
    header = b"ringtar versions 1\n".ljust(512, b"\0")
    yield from [key + b"\1", key + b"\1" + header[:9], key + b"\1" + header + key + b"\1",
                key + b"\2" + header + b"x" * 600]


def manifest_seeds(tree):
    sums = ringtar("-cf", "/dev/null", "--manifest=/dev/stdout", "hard", "empty", cwd=tree).stdout
    yield from sums.splitlines()


def main(folder, *targets):
    with tempfile.TemporaryDirectory() as scratch:
        tree = make_sample(Path(scratch) / "tree")
        for target in targets:
            seeds = globals()[f"{target}_seeds"](tree)
            make_tree(Path(folder) / target, {str(n): seed for n, seed in enumerate(seeds)})


if __name__ == "__main__":
    main(*sys.argv[1:])
