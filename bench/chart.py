"""Draws the packing and extracting races of a results file as an SVG bar chart.

Usage: python3 -m bench.chart RESULTS.json CHART.svg
"""

import json
import sys
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from .cache import COLD
from .contestants import OURS
from .results import VERSIONS

PANELS = {
    "create/linux/cold": "Pack the Linux source, cold",
    "create/linux/warm": "Pack the Linux source, warm",
    "create/medium/cold": "Pack 15,000 files of 100 KB, cold",
    "create/large/cold": "Pack 4 files of 512 MiB, cold",
    "create-slowfs/linux-fs/cold": "Pack Linux's fs/, at 1 ms a request",
    "extract/linux/cold": "Extract the Linux source, cold",
}
# A bar shows the fastest of the contestants that it names; "tar" also covers "tar-b2048".
BARS = {OURS: "ringtar", "tar": "GNU tar", "bsdtar": "bsdtar", "mksquashfs": "mksquashfs"}
COLUMNS, PANEL_WIDTH, PANEL_HEIGHT, MARGIN = 2, 400, 120, 16
LABEL_WIDTH, BAR_WIDTH, ROW = 84, 230, 21


def best_times(results: dict[str, Any]) -> dict[str, float]:
    times: dict[str, float] = {}
    for family, label in BARS.items():
        found = [result["seconds"] for name, result in results.items() if result["seconds"]
                 and (name if family == OURS else name.partition("-")[0]) == family]
        if found:
            times[label] = min(found)
    return times


def _text(parent: Element, x: float, y: float, text: str, **style: str) -> None:
    SubElement(parent, "text", {"x": f"{x:.0f}", "y": f"{y:.0f}", **style}).text = text


def _panel(svg: Element, number: int, title: str, times: dict[str, float]) -> None:
    row, column = divmod(number, COLUMNS)
    panel = SubElement(svg, "g", transform=f"translate({MARGIN + column * PANEL_WIDTH},"
                                           f"{MARGIN + row * PANEL_HEIGHT})")
    _text(panel, 0, 12, title, style="font-weight:bold")
    for place, (label, seconds) in enumerate(times.items(), 1):
        width = BAR_WIDTH * seconds / max(times.values())
        _text(panel, 0, place * ROW + 13, label)
        SubElement(panel, "rect", x=str(LABEL_WIDTH), y=str(place * ROW), width=f"{width:.1f}",
                   height=str(ROW - 4), fill="#0969da" if label == OURS else "#afb8c1")
        _text(panel, LABEL_WIDTH + width + 6, place * ROW + 13, f"{seconds:.2f} s")


def draw(document: dict[str, Any]) -> Element:
    if document["version"] not in VERSIONS:
        raise ValueError(f"it is of the unknown version {document['version']}")
    found = {}
    for race in document["races"]:
        work, _, state = race["race"].rpartition("/")
        found[f"{work}/{race.get('cache_wanted', state)}"] = state, best_times(race["results"])
    panels = {title.replace(COLD, found[race][0]): found[race][1]
              for race, title in PANELS.items() if race in found and found[race][1]}
    if not panels:
        raise ValueError(f"it has none of the races {', '.join(PANELS)}")
    height = 2 * MARGIN + -(-len(panels) // COLUMNS) * PANEL_HEIGHT + 8
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", width=str(COLUMNS * PANEL_WIDTH),
                  height=str(height), style="font:13px sans-serif", fill="#1f2328")
    SubElement(svg, "rect", width="100%", height="100%", fill="white")
    for number, (title, times) in enumerate(panels.items()):
        _panel(svg, number, title, times)
    _text(svg, MARGIN, height - MARGIN, f"Medians of {document['setting']['runs']} runs, with the "
          "final sync. Each rival at its best setting. Shorter is better.", fill="#59636e")
    return svg


def main(arguments: list[str]) -> None:
    if len(arguments) != 2:
        sys.exit(__doc__)
    source, chart = arguments
    try:
        svg = draw(json.loads(Path(source).read_text()))
        indent(svg)
        ElementTree(svg).write(chart, encoding="unicode")
    except OSError as error:
        sys.exit(f"chart: {error}")
    except (ValueError, KeyError, TypeError) as error:
        sys.exit(f"chart: {source}: not usable as the --json output of scripts/bench: {error}")


if __name__ == "__main__":
    main(sys.argv[1:])
