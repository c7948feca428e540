"""What a command line selects, under ringtar and under GNU tar."""

import os

from .peers import gnu_tar, members
from .process import ringtar


def packed(root, *args, tool=ringtar, **options):
    """Packs from `root`, and returns the members' names as bytes."""
    __tracebackhide__ = True
    result = tool("--sort=name", "-cf", "-", *args, cwd=root, **options)
    return [os.fsencode(member.name) for member in members(result.stdout)]


def packed_like_gnu(root, *args, **options):
    """packed(), checked against GNU tar. ringtar runs in the C locale, and GNU tar in UTF-8."""
    __tracebackhide__ = True
    ours = packed(root, *args, **options)
    assert ours == packed(root, *args, tool=gnu_tar, env={"LC_ALL": "C.UTF-8"}, **options)
    return ours
