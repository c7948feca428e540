"""Results as one HTML page, which has no script and loads nothing."""

import html
import itertools
from collections.abc import Sequence

from . import limits
from .cache import STATES
from .race import Result, Sample
from .results import Saved, SavedRace
from .system import printable

STYLE = """
:root { color-scheme: light dark; --ours: #2f7de1; --rest: #9aa4af; --line: #8884 }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }
h2 { border-top: 1px solid var(--line); padding-top: 1em } h3 { font-size: 1em; margin: 1em 0 .4em }
p, h2, dd { overflow-wrap: anywhere } .scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
td, th { padding: .15em .6em .15em 0; text-align: right; white-space: nowrap }
td:first-child, th:first-child, .failed { text-align: left } .failed { white-space: normal }
td.bar { width: 35%; min-width: 4em } .bar div { height: .9em; background: var(--rest) }
.ours .bar div { background: var(--ours) } .quiet { opacity: .7 } .failed { color: #d1373f }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(18em, 1fr)); gap: 0 2em }
svg { width: 100%; font-size: 12px; fill: currentColor } line { stroke: var(--line) }
polyline { fill: none; stroke: var(--ours); stroke-width: 2 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0 1em } dd { margin: 0 }
"""
LEFT, TOP, WIDTH, HEIGHT = 50, 10, 350, 130
MOST_STEPS = 25


def _text(value: str) -> str:
    return html.escape(printable(value))


def _bar(share: float) -> str:
    return f'<td class="bar"><div style="width:{min(share, 1):.1%}"></div></td>'


def _times(race: SavedRace) -> str:
    longest = max((r.figure("seconds") for r in race.results.values() if r.valid), default=1)
    rows = ["<tr><th>Contestant<th>Seconds<th><th>Range<th>Runs"
            + ("<th>MB/s<th>Files/s" if race.moved else "")]
    for place, (name, result) in enumerate(race.results.items()):
        start = f'<tr class="{"rival" if place else "ours"}"><td>{_text(name)}'
        if not result.valid:
            rows.append(f'{start}<td class="failed" colspan="6">{_text(result.error or "no runs")}')
            continue
        times, seconds = [sample.seconds for sample in result.samples], result.figure("seconds")
        rates = (f"<td>{race.moved.bytes / seconds / 1e6:,.1f}<td>{race.moved.files / seconds:,.0f}"
                 if race.moved else "")
        rows.append(f"{start}<td>{seconds:.3f}{_bar(seconds / longest)}"
                    f"<td>{min(times):.3f} to {max(times):.3f}<td>{len(times)}{rates}")
    return f'<div class="scroll"><table>{"".join(rows)}</table></div>'


def rates(timeline: Sequence[tuple[float, int]]) -> list[tuple[float, float, float]]:
    """The start, end and MB/s of each step. Short ones are joined, as progress is rounded."""
    points = [(0.0, 0)]
    for at, size in timeline:
        if at - points[-1][0] > (timeline[-1][0] / MOST_STEPS if at < timeline[-1][0] else 0):
            points.append((at, max(size, points[-1][1])))
    return [(start, end, (after - before) / (end - start) / 1e6)
            for (start, before), (end, after) in itertools.pairwise(points)]


def _throughput(sample: Sample) -> str:
    steps = rates(sample.timeline)
    if len(steps) < 2:
        return '<p class="quiet">The run was too short to be followed.</p>'
    last, top = steps[-1][1], max(rate for _, _, rate in steps) or 1
    points = " ".join(f"{LEFT + WIDTH * at / last:.1f},{TOP + HEIGHT * (1 - rate / top):.1f}"
                      for start, end, rate in steps for at in (start, end))
    axes = ""
    for part, anchor in (0, "start"), (0.5, "middle"), (1, "end"):
        y = TOP + HEIGHT * (1 - part)
        axes += (f'<line x1="{LEFT}" x2="{LEFT + WIDTH}" y1="{y}" y2="{y}"/>'
                 f'<text x="{LEFT - 6}" y="{y + 4}" text-anchor="end">'
                 f'{top * part:,.{0 if top >= 20 else 2}f}</text>'
                 f'<text x="{LEFT + WIDTH * part}" y="{TOP + HEIGHT + 18}" text-anchor="{anchor}">'
                 f'{last * part:.2f} s</text>')
    return (f'<svg viewBox="0 0 {LEFT + WIDTH + 4} {TOP + HEIGHT + 24}" role="img" '
            f'aria-label="Throughput over time">{axes}<polyline points="{points}"/></svg>')


def _inside(name: str, result: Result) -> str:
    waits = limits.shares(result.samples)
    rows = "".join(f'<tr class="ours"><td>{limits.STAGES[stage].capitalize()}<td>{share:.0%}'
                   + _bar(share) for stage, share in waits.items() if share >= 0.005)
    rest = max(1 - sum(waits.values()), 0)
    median = sorted(result.samples, key=lambda run: run.seconds)[len(result.samples) // 2]
    return (f'<div class="charts"><div><h3>Archive MB/s in the median run of {_text(name)}</h3>'
            f'{_throughput(median)}</div><div><h3>Where it waited</h3><table>{rows}'
            f'<tr><td>Starting and working<td>{rest:.0%}{_bar(rest)}</table></div></div>')


def _race(race: SavedRace) -> str:
    facts = []
    if race.data:
        facts.append(f"{'A sample of ' if race.sampled else ''}{race.data.files:,} files, "
                     f"{race.data.bytes / 1e6:,.1f} MB.")
    if race.cache in STATES:
        facts.append(f"Cache: {STATES[race.cache]}.")
    verdict = [f"{label[:1].upper()}{label[1:]} {value:.2f}." for label, value in race.ratios]
    watched = [(name, result) for name, result in race.results.items()
               if result.valid and result.samples[0].waited_seconds]
    return (f'<h2>{_text(race.title)}</h2><p class="quiet">{_text(" ".join(facts))}</p>'
            f'<p><b>{_text(" ".join(verdict))}</b> {_text(race.limit or "")}</p>{_times(race)}'
            + (_inside(*watched[0]) if watched else
               '<p class="quiet">These runs recorded neither progress nor waits.</p>'))


def draw(saved: Saved) -> str:
    setting = "".join(f"<dt>{_text(name)}<dd>{_text(value)}"
                      for name, value in saved.setting.items() if name != "runs")
    return "\n".join([
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>ringtar-bench results</title><style>{STYLE}</style>",
        f"<h1>ringtar-bench results</h1><dl>{setting}</dl>",
        *(f"<p>{_text(note)}</p>" for note in saved.notes),
        *(f'<p class="failed">{_text(error)}</p>' for error in saved.errors),
        '<p class="quiet">Times are medians, and shorter is better. The lead is the time of the '
        "fastest other tar over ringtar's. The floor is ringtar's time over that of a plain copy "
        "of as many bytes.</p>",
        *map(_race, saved.races), "</html>\n"])
