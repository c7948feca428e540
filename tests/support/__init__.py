"""Helpers shared by the tests. Import those of a module not listed here from the module."""

from .mounts import Mounts
from .needs import (has_io_uring, need_conda_program, need_corpus, need_kernel, need_program,
                    need_root)
from .paths import BUILD, RINGTAR, ROOT, SANITIZERS, program
from .peers import PEERS, bsdtar, gnu_tar, restore
from .process import clean_env, finish, ringtar, run, started
from .trees import Symlink, assert_same_tree, make_tree, snapshot
from .users import User, ordinary_user

__all__ = [
    "BUILD", "Mounts", "PEERS", "RINGTAR", "ROOT", "SANITIZERS", "Symlink", "User",
    "assert_same_tree", "bsdtar", "clean_env", "finish", "gnu_tar", "has_io_uring", "make_tree",
    "need_conda_program", "need_corpus", "need_kernel", "need_program", "need_root",
    "ordinary_user", "program", "restore", "ringtar", "run", "snapshot", "started",
]
