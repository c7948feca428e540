"""What --resume costs a job that is never interrupted."""

from collections.abc import Iterator

from ..contestants import OURS, packing
from ..race import Bound, Race, Target
from ..session import Session

WITHOUT = "ringtar-no-resume"
COST = Target(Bound("with over without", [OURS], [WITHOUT], at_most=1.15))


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets("linux", "medium", "large"):
        plain = packing(session, data)
        for cache in session.caches():
            yield Race([data], cache,
                       [plain.with_options(OURS, "--resume"), plain.with_options(WITHOUT)], [COST])
