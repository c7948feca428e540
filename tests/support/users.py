"""Running as an ordinary user, whether or not the suite runs as root."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path

from .paths import RINGTAR
from .process import run

NOBODY = 65534


class User:
    """`dir` is the user's directory, and the default working directory of their commands.

    Use it in place of tmp_path, which other users cannot enter. Call own() after filling it.
    """

    def __init__(self, base):
        root = os.geteuid() == 0
        self.uid, self.gid = (NOBODY, NOBODY) if root else (os.geteuid(), os.getegid())
        # For support.started(), which has no method here.
        self.popen_options = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if root else {}
        self._base = base
        self.dir = base / "home"
        self.dir.mkdir()
        self.own()

    def own(self, path=None):
        """Gives a tree, by default all of `dir`, to the user."""
        run("chown", "-hR", f"{self.uid}:{self.gid}", path or self.dir)

    def reachable(self, program=RINGTAR):
        """A copy of a built program that the user can run: the checkout may be private."""
        copy = self._base / program.name
        if not copy.exists():
            shutil.copy(program, copy)
            copy.chmod(0o755)
        return copy

    def run(self, *args, **options):
        __tracebackhide__ = True
        return run(*args, **{"cwd": self.dir, **self.popen_options, **options})

    def ringtar(self, *args, **options):
        __tracebackhide__ = True
        return self.run(self.reachable(), *args, **options)


@contextlib.contextmanager
def ordinary_user():
    # Not $TMPDIR, which may be private too.
    base = Path(tempfile.mkdtemp(prefix="ringtar-user-", dir="/var/tmp"))
    try:
        base.chmod(0o755)
        yield User(base)
    finally:
        run("chmod", "-R", "u+rwX", base)
        run("rm", "-rf", base)
