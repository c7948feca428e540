"""The guides work and print what they show, and the links of the manual lead somewhere."""

import contextlib
import re
import socket
import sys

import pytest
from support import package, run, s3
from support.needs import need_program
from support.paths import RINGTAR, ROOT
from support.process import SYSTEM_PATH

pytestmark = pytest.mark.release_only

PAGES = [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md"))]
GUIDES = sorted(path.stem for path in ROOT.glob("docs/guides/*.md"))
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
END_OF_STEP = "-- end of step --"


def steps_of(page):
    """[commands, the lines that the page shows as their output] for each block of code."""
    steps = []
    for language, text in BLOCK.findall(page):
        if language == "text":
            steps[-1][1] = text.splitlines()
        elif language == "python":
            steps.append([f"\"$PYTHON\" - <<'END'\n{text}END\n", []])
        else:
            assert language == "sh", f"the tests cannot run this block: {text}"
            steps.append([text, []])
    return steps


def follow(page, folder, env):
    """Runs the blocks in one shell. Shown lines must come in order, and … stands for any text."""
    programs, work = folder / "bin", folder / "work"
    programs.mkdir()
    work.mkdir()
    (programs / "ringtar").symlink_to(RINGTAR)
    (bench := programs / "ringtar-bench").write_text(
        f"#!{sys.executable} -B\nimport pathlib, sys\nsys.path[0] = {str(ROOT)!r}\n"
        "from bench.cli import main\n"
        f"sys.exit(main(sys.argv[1:], pathlib.Path({str(RINGTAR)!r})))\n")
    bench.chmod(0o755)
    steps = steps_of(page)
    script = "trap 'kill $(jobs -p) 2>/dev/null || :' EXIT; exec 2>&1\n" + "".join(
        f"{commands}echo '{END_OF_STEP}'\n" for commands, _ in steps)
    printed = run("bash", "-e", "-o", "pipefail", "-c", script, cwd=work, timeout=240, env={
        "PATH": f"{programs}:{SYSTEM_PATH}", "HOME": folder, **env}).stdout.decode()
    for (commands, shown), output in zip(steps, printed.split(END_OF_STEP)[:-1], strict=True):
        lines = iter(output.splitlines())
        for wanted in shown:
            pattern = ".*".join(map(re.escape, wanted.split("…")))
            assert any(re.fullmatch(pattern, line) for line in lines), (commands, wanted, output)


@pytest.mark.full
@pytest.mark.parametrize("guide", GUIDES)
def test_a_guide_can_be_followed(tmp_path, guide):
    page = (ROOT / f"docs/guides/{guide}.md").read_text()
    env = {}
    for program in ("age", "par2", "curl", "openssl"):
        if f"`{program}`" in page:
            need_program(program)
    if "```python" in page:
        env |= {"PYTHON": package.conda_python("torch", "webdataset"), **package.environment()}
    with contextlib.ExitStack() as stack:
        if "s3://lab-archive" in page:
            (home := tmp_path / "s3").mkdir()
            url = stack.enter_context(s3.minio(home))
            env |= stack.enter_context(s3.Bucket(url, "lab-archive", home)).env
        # Bound but not listening, the port is open to the guide's server and to no other test.
        reserved = stack.enter_context(socket.socket())
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        follow(page.replace(":8080", f":{reserved.getsockname()[1]}"), tmp_path, env)


@pytest.mark.parametrize("page", ["```sh\nfalse\n```", "```sh\necho a\n```\n```text\nb\n```"])
def test_a_wrong_guide_is_noticed(tmp_path, page):
    with pytest.raises((AssertionError, pytest.fail.Exception)):
        follow(page, tmp_path, {})


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_the_readme_names_every_page():
    broken, named = [], set()
    for page in PAGES:
        for link in re.findall(r"\]\(([^)\s]+)\)", BLOCK.sub("", page.read_text())):
            path, _, anchor = link.partition("#")
            target = (page.parent / path).resolve() if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
            if page == ROOT / "README.md":
                named.add(target)
    assert not broken
    assert not set(PAGES) - named - {ROOT / "README.md"}
