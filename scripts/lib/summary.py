"""Adds up the JUnit reports of several builds. Usage: summary.py FOLDER BUILD..."""

import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree


def main(folder: str, *builds: str) -> int:
    passed = 0
    failed: list[str] = []
    skipped: Counter[str] = Counter()
    for build in builds:
        report = Path(folder, f"{build}.xml")
        if not report.exists():
            failed.append(f"{build}: the build or pytest itself failed")
            continue
        for case in ElementTree.parse(report).iter("testcase"):
            skip = case.find("skipped")
            if case.find("failure") is not None or case.find("error") is not None:
                failed.append(f"{build}: {case.get('classname')}::{case.get('name')}")
            elif skip is not None:
                skipped[skip.get("message", "")] += 1
            else:
                passed += 1
    print(f"\nTotals for {', '.join(builds)}:")
    for reason, count in sorted(skipped.items()):
        print(f"skipped {count}: {reason}")
    for name in failed:
        print(f"failed in {name}")
    print(f"{passed} passed, {len(failed)} failed, {skipped.total()} skipped")
    return 1 if failed or not passed + skipped.total() else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
