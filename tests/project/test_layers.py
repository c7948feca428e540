"""The order of the folders."""

import re
import runpy
import sys

import pytest

from support import ROOT, make_tree, run

SCRIPT = ROOT / "scripts" / "lib" / "layers.py"


def test_the_architecture_page_states_the_order_that_is_checked():
    section = (ROOT / "docs/internals/architecture.md").read_text().split("\n## Layers")[1]
    stated = re.findall(r"^\| `(\S+)/` \|", section.split("\n## ")[0], re.M)
    assert stated == runpy.run_path(SCRIPT)["ORDER"]


@pytest.mark.parametrize("folder, included, status", [
    ("cli/groups", "cli/options", 0), ("cli/options", "cli/groups", 1), ("cli/report", "cli", 1),
    ("core/ops", "cli/text", 1), ("io/base", "io/store", 1), ("cli/new", "io/base", 1)])
def test_a_folder_includes_only_those_before_it(tmp_path, folder, included, status):
    make_tree(tmp_path, {f"{folder}/a.c": f'#include "{included}/b.h"\n'.encode()})
    run(sys.executable, SCRIPT, f"{folder}/a.c", cwd=tmp_path, status=status)
