"""Installing, packages, and programs built against the installed library.

All but one test use the build under test. That one clones the project and builds it, unoptimized.
"""

import os
import re
import shlex
import shutil

import pytest

from support import (BUILD, ROOT, Symlink, assert_same_tree, gnu_tar, make_tree, need_kernel,
                     need_program, need_root, restore, run)

pytestmark = [pytest.mark.release_only, pytest.mark.full]

FILES = {"data/a.txt": "one\ntwo\n", "data/deep/b": b"\n" * 70000, "data/link": Symlink("a.txt")}
HEADER = (ROOT / "core/ringtar.h").read_text()


def text(*args, **options):
    return run(*args, **options).stdout.decode()


def blocks(language):
    page = (ROOT / "docs/reference/library.md").read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.M | re.S)


def needed(binary):
    return set(re.findall(r"NEEDED\s+(lib[\w+]+)", text("objdump", "-p", binary)))


def need_installable():
    if "RINGTAR_INSTALL:BOOL=ON" not in (BUILD / "CMakeCache.txt").read_text():
        pytest.skip("configure with -DRINGTAR_INSTALL=ON")


def round_trip(command, place, *options, runner=run):
    """`place` holds the tree src, and an empty directory out."""
    runner(*command, "--zstd", *options, "-cf", place / "a.tzst", "-C", place / "src", ".")
    runner(*command, *options, "-xf", place / "a.tzst", "-C", place / "out")
    assert_same_tree(place / "src", place / "out", xattrs=True)


def prepare(place):
    make_tree(place / "src", FILES)
    (place / "out").mkdir()
    return place


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """An installation that has been moved from where it was made."""
    need_installable()
    base = tmp_path_factory.mktemp("install")
    run("cmake", "--install", BUILD, "--prefix", base / "first")
    return (base / "first").rename(base / "moved")


@pytest.fixture(scope="module")
def libdir(prefix):
    return next(prefix.rglob("libringtar.so")).parent


def pkg_config(libdir, *args):
    return shlex.split(text("pkg-config", *args, "ringtar",
                            env={"PKG_CONFIG_PATH": libdir / "pkgconfig"}))


def cpack(generator, place):
    need_installable()
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-G", generator, "-B", place,
        timeout=240)
    return place


def test_installs_its_programs_and_no_tar(prefix):
    built = {"ringtar", "ringtar-bench"} | {name for name in ("ringtar-mount", "ringtar-mpi")
                                            if (BUILD / name).exists()}
    assert set(os.listdir(prefix / "bin")) == built
    unit = next((prefix / "lib/systemd/system").glob("ringtar*.service")).read_text()
    assert f"ExecStart={prefix.parent}/first/bin/ringtar " in unit


def test_the_installed_bench_measures_the_ringtar_beside_it(prefix, tmp_path):
    tree = make_tree(tmp_path / "tree", {"a": "data"})
    run(prefix / "bin/ringtar-bench", "report", tree, "--work=.", "--job=list", "--runs=1",
        "--cache=warm", "--settle=0", "--json=r.json", cwd=tmp_path)
    assert f'"{prefix}/bin/ringtar"' in (tmp_path / "r.json").read_text()
    page = run("man", "--warnings", "-l", prefix / "share/man/man1/ringtar-bench.1")
    assert page.stderr == b""
    for verb in "report", "tune", "compare", "convert":
        for option in re.findall(r"--[\w-]+", text(prefix / "bin/ringtar-bench", verb, "--help")):
            assert option.encode() in page.stdout


def test_ordinary_jobs_load_only_the_required_libraries(prefix):
    assert needed(prefix / "bin/ringtar") == {
        "libc", "libresolv", "liburing", "libzstd", "libacl", "libxxhash", "libjansson",
        "libutf8proc"}


def test_libraries_export_what_the_header_declares(libdir):
    declared = set(re.findall(r"^RINGTAR_API [^(]*?(\w+)\(", HEADER, re.M))
    assert "ringtar_pack" in declared
    for name, flag in ("libringtar.so", "-D"), ("libringtar.a", "-g"):
        symbols = text("nm", flag, "--defined-only", libdir / name)
        assert set(re.findall(r"^\w+ [^A] ([^@\n]+)", symbols, re.M)) == declared
    dynamic = text("objdump", "-p", libdir / "libringtar.so")
    assert re.search(r"SONAME\s+libringtar\.so\.1\n", dynamic)


def test_library_calls_nothing_that_belongs_to_the_process(libdir):
    called = set(re.findall(r" U (\w+)", text("nm", "-u", libdir / "libringtar.a")))
    assert "pthread_create" in called
    assert not called & {"exit", "_exit", "abort", "umask", "chdir", "fchdir", "setrlimit64",
                         "signal", "sigaction", "setlocale", "setenv", "printf", "puts", "perror",
                         "stdout", "stderr"}


@pytest.mark.parametrize("compiler", [["gcc", "-std=c99"], ["g++", "-std=c++11", "-xc++"]])
def test_examples_of_the_manual(libdir, tmp_path, compiler):
    for code in blocks("c"):
        name = re.match(r"/\* (\w+)\.c:", code)[1]
        (tmp_path / f"{name}.c").write_text(code)
        run(need_program(compiler[0]), *compiler[1:], "-Wall", "-Wextra", "-pedantic", "-Werror",
            "-pthread", f"{name}.c", "-o", name, *pkg_config(libdir, "--cflags", "--libs"),
            f"-Wl,-rpath,{libdir}", cwd=tmp_path)
    prepare(tmp_path)
    archive = tmp_path / "a.tar.zst"
    assert text("../pack", archive, "data", cwd=tmp_path / "src").endswith("5 members\n")
    restore("gnu", archive, tmp_path / "gnu")
    run("./extract", archive, "out", cwd=tmp_path)
    for copy in "gnu", "out":
        assert_same_tree(tmp_path / "src", tmp_path / copy)
    assert b"none: Cannot open" in run("./extract", "none", "out", cwd=tmp_path, status=2).stderr
    assert text(tmp_path / "count", input=archive.read_bytes()) == "2 files, 70002 lines\n"
    assert text(tmp_path / "fetch", archive, "data/a.txt", "data/deep/b", "c", status=2) == (
        "data/a.txt: 8 bytes\ndata/deep/b: 70000 bytes\nc: No such file or directory\n")
    assert text(tmp_path / "sample", archive, "0") == "data/a.txt: 8 bytes\n"


def test_find_package_and_static_linking(prefix, libdir, tmp_path):
    static = """add_executable(static pack.c clash.c)
                target_link_libraries(static PRIVATE ringtar::static)"""
    make_tree(tmp_path, {
        "pack.c": blocks("c")[0],
        # A name of the library's insides is free for the caller to use.
        "clash.c": "int rt_report, rt_buf_add;",
        "CMakeLists.txt": blocks("cmake")[0] + static, **FILES})
    run("cmake", "-S", ".", "-B", ".", f"-DCMAKE_PREFIX_PATH={prefix}", cwd=tmp_path)
    run("cmake", "--build", tmp_path)
    flags = [str(libdir / "libringtar.a") if flag == "-lringtar" else flag
             for flag in pkg_config(libdir, "--static", "--cflags", "--libs")]
    run("gcc", "pack.c", "clash.c", *flags, "-o", "by_hand", cwd=tmp_path)
    run("gcc", "-static", "pack.c", *flags, "-o", "all_static", cwd=tmp_path)
    for name in "pack", "static", "by_hand", "all_static":
        assert ("libringtar" in needed(tmp_path / name)) == (name == "pack")
        run(tmp_path / name, f"{name}.tzst", "data/a.txt", cwd=tmp_path)
        assert gnu_tar("-xOf", tmp_path / f"{name}.tzst").stdout == b"one\ntwo\n"


def complete(prefix, *words):
    script = ('. "$0"; COMP_WORDS=(ringtar "$@"); COMP_CWORD=$#; _ringtar; '
              'printf "%s\\n" "${COMPREPLY[@]}"')
    return set(text("bash", "-c", script, prefix / "share/bash-completion/completions/ringtar",
                    *words).split())


def test_man_page_and_completion_have_every_option(prefix):
    options = set(re.findall(r"--[\w-]+", text(prefix / "bin/ringtar", "--usage")))
    assert "--queue-depth" in options
    page = run(need_program("groff"), "-man", "-ww", "-Tascii", "-P-cbou",
               prefix / "share/man/man1/ringtar.1")
    assert page.stderr == b""
    assert options <= set(re.findall(r"--[\w-]+", page.stdout.decode()))
    assert {word.rstrip("=") for word in complete(prefix, "--")} == options
    assert complete(prefix, "-c", "--queue") == {"--queue-depth="}
    assert complete(prefix, "--owner", "=", "roo") == {"root"}
    assert complete(prefix, "-cf", "--") == set()


def test_installed_deb(tmp_path):
    need_root()
    need_kernel(run("unshare", "-m", "true", status=None).returncode == 0, "mount namespaces")
    with open("/proc/filesystems") as kinds:
        need_kernel("overlay" in kinds.read(), "overlayfs")
    debs = {path.name.split("_")[0]: path for path in cpack("DEB", tmp_path).glob("*.deb")}
    depends = text("dpkg-deb", "-f", debs["ringtar"], "Depends")
    assert {"libc6", "liburing2", "libzstd1", "libacl1", "libxxhash0", "libssl3",
            "libjansson4", "libutf8proc2", "libmicrohttpd12"} <= set(re.split("[, ]+", depends))
    assert "mpi" not in depends and "fuse" not in depends
    assert "python3" in text("dpkg-deb", "-f", debs["ringtar-bench"], "Depends")
    assert ("ringtar-mount" in debs) == (BUILD / "ringtar-mount").exists()
    assert ("ringtar-mpi" in debs) == (BUILD / "ringtar-mpi").exists()
    if "ringtar-mpi" in debs:
        assert re.search(r"lib\w*mpi", text("dpkg-deb", "-f", debs["ringtar-mpi"], "Depends"))

    # What dpkg and its triggers write goes to memory, and ends with the namespace.
    script = """
        mount -t tmpfs tmpfs layers
        for dir in /usr /etc /var/lib/dpkg /var/cache /var/log; do
            mkdir -p layers$dir/upper layers$dir/work
            mount -t overlay overlay $dir \
                -o lowerdir=$dir,upperdir=layers$dir/upper,workdir=layers$dir/work
        done
        dpkg --no-triggers -i "$@"
        /usr/bin/ringtar --zstd --manifest=sums -cf a.tzst -C src .
        /usr/bin/ringtar -xf a.tzst -C out
        grep -q '^ExecStart=/usr/bin/ringtar ' /usr/lib/systemd/system/ringtar*.service
        gcc pack.c $(pkg-config --cflags --libs ringtar) -o pack
        ./pack b.tzst src
    """
    make_tree(prepare(tmp_path), {"layers": None, "pack.c": blocks("c")[0]})
    was_installed = os.path.exists("/usr/bin/ringtar")
    run("unshare", "-m", "--propagation=private", "sh", "-euc", script, "sh", *debs.values(),
        cwd=tmp_path)
    assert os.path.exists("/usr/bin/ringtar") == was_installed
    assert_same_tree(tmp_path / "src", tmp_path / "out")
    run("sha256sum", "-c", "../sums", cwd=tmp_path / "out")
    assert gnu_tar("-xOf", tmp_path / "b.tzst", "src/data/a.txt").stdout == b"one\ntwo\n"


def test_portable_tarball(tmp_path):
    [tarball] = cpack("TGZ", tmp_path).glob("*.tar.gz")
    top = make_tree(tmp_path / "any where", {})
    gnu_tar("-xf", tarball, "--strip-components=1", "-C", top)
    assert sorted(os.listdir(top)) == ["bin", "share"]
    assert needed(top / "bin/ringtar") == {"libc", "libresolv"}
    for name in "liburing", "libzstd", "libxxhash", "libjansson", "libutf8proc":
        assert "Copyright" in (top / "share/doc/ringtar/licences" / name).read_text()
    run(need_program("setfacl"), "-m", "u:1234:r", prepare(tmp_path) / "src/data/a.txt")
    round_trip([top / "bin/ringtar"], tmp_path, "--acls")
    # Its checksums come from other code in libxxhash.
    for name, program in ("portable", top / "bin/ringtar"), ("usual", BUILD / "ringtar"):
        run(program, "--with-index", "-cf", name, "src", cwd=tmp_path)
    assert (tmp_path / "portable.rtidx").read_bytes() == (tmp_path / "usual.rtidx").read_bytes()


@pytest.mark.timeout(400)
def test_user_builds_from_a_git_url_with_only_the_required_libraries(user):
    # A repository of the files as they are now, which need not be a git checkout.
    origin, home = user.dir / "origin", user.dir
    shutil.copytree(ROOT, origin, ignore=lambda folder, names: [
        name for name in names
        if name == "__pycache__" or folder == str(ROOT) and re.match(r"build|\.", name)])
    (home / "pc").mkdir()
    for name in "liburing", "libzstd", "libacl", "libxxhash", "jansson", "libutf8proc":
        folder = text("pkg-config", "--variable=pcfiledir", name).strip()
        shutil.copy(f"{folder}/{name}.pc", home / "pc")
    prepare(home)
    user.own()
    env = {"HOME": home, "PKG_CONFIG_LIBDIR": home / "pc"}
    git = [need_program("git"), "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in ["init"], ["add", "."], ["commit", "-m", "All"]:
        user.run(*git, *words, cwd=origin, env=env)
    user.run(*git, "clone", f"file://{origin}", "clone", env=env)

    said = user.run("cmake", "-S", "clone", "-B", "build", f"-DCMAKE_INSTALL_PREFIX={home}/.local",
                    "-DCMAKE_BUILD_TYPE=None", "-DCMAKE_DISABLE_FIND_PACKAGE_MPI=ON", env=env)
    left_out = " ".join(re.findall(r"Leaving out .*", said.stdout.decode()))
    assert all(part in left_out for part in ("sha256", "--serve", "ringtar-mpi")), left_out
    user.run("cmake", "--build", "build", "--parallel", len(os.sched_getaffinity(0)), env=env,
             timeout=360)
    assert (home / "build/ringtar").exists()
    user.run("cmake", "--install", "build", env=env)
    user.run("rm", "-rf", "origin", "clone", "build")

    ringtar = home / ".local/bin/ringtar"
    round_trip([ringtar], home, runner=user.run)
    assert not (home / ".local/lib/systemd").exists()
    assert b"libmicrohttpd" in user.run(ringtar, "--serve=src", status=2).stderr
    assert b"libcrypto" in user.run(ringtar, "--manifest=m", "-cf", "b", "src", status=2).stderr
