"""mksquashfs as a rival. It writes no tar, but since version 4.7 it reads files in parallel."""

from dataclasses import replace

from . import checks
from .contestants import OURS
from .datasets import DataSet
from .race import Bound, Contestant, Target
from .session import Session
from .system import Word, call, conda_program, remove

# No one count suits every disk, so each is a contestant and the best is the rival.
READERS = {f"mksquashfs-{count}": count for count in (8, 32, 128, 512)}
# It is spared all work that tar does not do.
OPTIONS = ["-no-compression", "-no-duplicates", "-no-sparse", "-no-xattrs", "-no-exports",
           "-keep-as-directory", "-exit-on-error", "-quiet", "-no-progress"]
LEAD = Target(Bound("lead over mksquashfs", list(READERS), [OURS]))


def rivals(session: Session, ours: Contestant, data: DataSet,
           through: DataSet | None = None) -> list[Contestant]:
    """`through` is another way to reach the tree, such as a mount."""
    image, unpacked = session.out / "a.sqfs", session.work / "unsquashed"

    def check(stdout: bytes) -> None:
        try:
            call(conda_program("unsquashfs"), "-quiet", "-no-progress", "-dest", unpacked, image)
            checks.restored(data, unpacked, session.reference(data))
        finally:
            remove(unpacked)

    command: list[Word] = [conda_program("mksquashfs"), (through or data).path, image, *OPTIONS]
    return [replace(ours, name=name, command=[*command, "-small-readers", str(count)], check=check)
            for name, count in READERS.items()]
