"""Archives put together member by member, in orders that no walk of a tree would give."""

import ctypes
import errno
import io
import struct
import tarfile

MTIME = 1_000_000_000


def member(name, kind, data=b"", pax=None, **fields):
    info = tarfile.TarInfo(name)
    info.type, info.size, info.mtime, info.pax_headers = kind, len(data), MTIME, pax or {}
    info.mode = {tarfile.DIRTYPE: 0o755, tarfile.SYMTYPE: 0o777}.get(kind, 0o644)
    for field, value in fields.items():
        setattr(info, field, value)
    return info, data


def file(name, data=b"data", **fields):
    return member(name, tarfile.REGTYPE, data, **fields)


def folder(name, **fields):
    return member(name, tarfile.DIRTYPE, **fields)


def symlink(name, target, **fields):
    return member(name, tarfile.SYMTYPE, linkname=str(target), **fields)


def link(name, target, data=b"", **fields):
    return member(name, tarfile.LNKTYPE, data, linkname=str(target), **fields)


def write_archive(path, members):
    with tarfile.open(path, "w", format=tarfile.PAX_FORMAT) as archive:
        for info, data in members:
            archive.addfile(info, io.BytesIO(data))
    return path


def hide_openat2():
    """A preexec_fn that makes the child's kernel look older than 5.6."""
    openat2, load, jump_if_equal, give = 437, 0x20, 0x15, 0x06
    steps = [(load, 0, 0, 0), (jump_if_equal, 0, 1, openat2),
             (give, 0, 0, 0x50000 | errno.ENOSYS), (give, 0, 0, 0x7FFF0000)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program = struct.pack("HP", len(steps), ctypes.addressof(code))
    no_new_privs, set_seccomp, filter_mode = 38, 22, 2
    prctl, word = ctypes.CDLL(None).prctl, ctypes.c_ulong
    assert prctl(no_new_privs, word(1), word(0), word(0), word(0)) == 0
    assert prctl(set_seccomp, word(filter_mode), program) == 0
