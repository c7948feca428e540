"""Packing with zstd at level 3, against tar piped to zstd on all cores."""

from collections.abc import Iterator
from dataclasses import replace

from ..cache import COLD, WARM
from ..contestants import OURS, lead, packing
from ..race import Bound, Race, Target
from ..session import Session
from ..system import pipeline

PIPE = "tar-zstd"
SIZE = Target(Bound("size", [OURS], [PIPE], at_most=1.03, metric="output_bytes"))
SPEED = {
    COLD: Target(lead(3, [PIPE]), Bound("cold over warm", [OURS], ["ringtar-warm"], at_most=1.3)),
    WARM: Target(lead(1.1, [PIPE])),
}


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets("linux"):
        ours = packing(session, data, "a.tar.zst").with_options(OURS, "--zstd")
        piped = replace(ours, name=PIPE, programs=["tar", "zstd"], command=pipeline(
            'tar -cf - "${@:2}" | zstd -3 -T0 >"$1"', session.out / "a.tar.zst", *data.operands))
        for cache in session.caches():
            warm = [replace(ours, name="ringtar-warm", cache=WARM)] if cache == COLD else []
            yield Race([data], cache, [ours, piped, *warm], [SPEED[cache], SIZE], for_only="linux")
