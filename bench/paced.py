"""Usage: paced.py BYTES-PER-SECOND COMMAND...

Takes what COMMAND writes as a tape drive would: in blocks, at a steady rate that it cannot exceed
to make up for a pause. Prints the bytes taken and the seconds since the first block, as JSON.
"""

import fcntl
import json
import subprocess
import sys
import time

BLOCK = 1 << 20
# The drive takes the next blocks while it writes one, so a late wake-up here costs it nothing.
BLOCKS_AHEAD = 4


def main(rate: float, command: list[str]) -> int:
    block = bytearray(BLOCK)
    total, first, free_at = 0, 0.0, 0.0
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        assert child.stdout
        fcntl.fcntl(child.stdout, fcntl.F_SETPIPE_SZ, BLOCK)
        with open(child.stdout.fileno(), "rb", closefd=False) as pipe:
            while count := pipe.readinto(block):
                now = time.perf_counter()
                first = first or now
                total += count
                free_at = max(free_at, now) + count / rate
                time.sleep(max(free_at - BLOCKS_AHEAD * BLOCK / rate - now, 0))
    print(json.dumps({"bytes": total, "seconds": free_at - first}))
    return child.returncode


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    sys.exit(main(float(sys.argv[1]), sys.argv[2:]))
