"""The commands that the README gives a new user."""

import shutil
import sys

import pytest

from support import RINGTAR, ROOT, assert_same_tree, make_tree, restore, run

pytestmark = pytest.mark.release_only


@pytest.fixture
def checkout(tmp_path):
    """The scripts beside a built ringtar, with stand-ins for the tools that change the machine."""
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    make_tree(tmp_path, {
        "bin/cmake": "#!/bin/sh\n",
        "bin/sudo": '#!/bin/sh\nexec "$@"\n',
        "bin/apt-get": f'#!/bin/sh\necho "$@" >>"{tmp_path}/apt.log"\n',
        "bin/dpkg-query": '#!/bin/sh\n[ "$3" != absent-package ] && echo " installed"\n',
        "build": None, "some dir/a/b": "data"})
    for program in (tmp_path / "bin").iterdir():
        program.chmod(0o755)
    (tmp_path / "build" / "ringtar").symlink_to(RINGTAR)
    return tmp_path


def quickstart(checkout, *args, **options):
    return run(checkout / "scripts" / "quickstart", *args, cwd=checkout,
               env={"PATH": f"{checkout}/bin:/usr/bin:/bin"}, **options)


def test_quickstart_packs_a_directory_and_installs_nothing_needlessly(checkout):
    quickstart(checkout, "some dir/")
    out = restore("gnu", checkout / "some dir.tar", checkout / "out")
    assert_same_tree(checkout / "some dir", out / "some dir")
    assert not (checkout / "apt.log").exists()


def test_quickstart_names_and_installs_only_the_missing_packages(checkout):
    make_tree(checkout, {"scripts/packages/build/new.debian": "# why\nabsent-package # why\n"})
    assert b"Installing Debian packages: absent-package\n" in quickstart(checkout, "bin").stderr
    assert (checkout / "apt.log").read_text().endswith("--no-install-recommends absent-package\n")


def test_quickstart_keeps_an_archive_that_it_was_not_told_to_replace(checkout):
    make_tree(checkout, {"some dir.tar": "precious"})
    assert b"exists" in quickstart(checkout, "some dir", status=2).stderr
    assert (checkout / "some dir.tar").read_text() == "precious"


def test_the_totals_count_a_build_without_a_report_as_failed(tmp_path):
    make_tree(tmp_path, {"release.xml": '<testsuite><testcase/><testcase><error/></testcase>'
                         '<testcase><skipped message="needs root"/></testcase></testsuite>'})
    result = run(sys.executable, ROOT / "scripts/lib/summary.py", tmp_path, "release", "asan",
                 status=1)
    assert b"skipped 1: needs root\n" in result.stdout
    assert result.stdout.endswith(b"\n1 passed, 2 failed, 1 skipped\n")


@pytest.mark.full
def test_the_oldest_compiler_leaves_the_other_conda_prefix_alone(checkout):
    def install(command):
        return run("bash", "-euo", "pipefail", "-c", f". scripts/lib/common.sh; {command}",
                   cwd=checkout, env={"PATH": f"{checkout}/bin:/usr/bin:/bin",
                                      "RINGTAR_CONDA": "prefix/"})

    assert b"No micromamba, so not installing: cmake=" in install("install_oldest").stderr
    make_tree(checkout, {"bin/micromamba": '#!/bin/sh\nmkdir "$4"; echo "$4" >>made\n'})
    (checkout / "bin/micromamba").chmod(0o755)
    for command in ["install_conda bench test", "install_oldest", "install_conda bench"] * 2:
        install(command)
    assert (checkout / "made").read_text().split() == ["prefix/", "prefix-oldest"]
