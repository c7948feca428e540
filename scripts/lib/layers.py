"""Checks that each folder includes only itself and the folders before it.

Usage: layers.py FILE...    (paths from the project's top)
"""

import re
import sys
from pathlib import Path

# docs/internals/architecture.md says what each one holds.
ORDER = [
    "io/base", "io/fs", "io/runtime", "io/store", "io/web", "io/codec",
    "core/names", "core/format", "core/job", "core/index", "core/volume", "core/archive",
    "core/scan", "core/feed",
    "core/incremental", "core/pack", "core/restore", "core/unpack", "core/planned",
    "core/shard", "core/update", "core/ops", "core", "core/api",
    "cli/text", "cli/names", "cli/settings", "cli/report", "cli/serve", "cli/options",
    "cli/groups", "cli", "cli/mount", "cli/mpi", "cli/tools",
]
INCLUDE = re.compile(r'^#include "([^"]+)"', re.MULTILINE)


def faults(path: Path) -> list[str]:
    folder = str(path.parent)
    if folder not in ORDER:
        return [f"{path}: {folder} has no place in the order of folders"]
    allowed = ORDER[:ORDER.index(folder) + 1]
    return [f"{path}: includes {name}, which is above {folder}"
            for name in INCLUDE.findall(path.read_text()) if str(Path(name).parent) not in allowed]


def main() -> int:
    paths = [Path(name) for name in sys.argv[1:]]
    found = [line for path in paths if path.parts[0] in ("io", "core", "cli")
             for line in faults(path)]
    for line in found:
        print(line, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
