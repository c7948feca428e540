"""Installing, packages, and programs built against the installed library.

Most use the build under test. One clones the project and builds it, unoptimized and with no
optional library. Another runs scripts/portable, which builds with the oldest compiler and glibc.
"""

import json
import os
import re
import shlex
import shutil

import pytest

from support import (BUILD, ROOT, Symlink, assert_same_tree, gnu_tar, make_tree, need_kernel,
                     need_program, need_root, restore, run)
from support.needs import conda_prefix, has_io_uring
from support.process import old_kernel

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


def test_version_lists_the_optional_parts(prefix):
    assert text(prefix / "bin/ringtar", "--version").splitlines()[1:] == [
        "Built with: io_uring gzip sha256 sha512 md5 http s3 serve"]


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


def check_contents(top, programs):
    """An unpacked package has these programs, their man pages, and the whole manual."""
    assert set(os.listdir(top / "bin")) == set(programs)
    assert {name.split(".")[0] for name in os.listdir(top / "share/man/man1")} == set(programs)
    for page in (ROOT / "docs").rglob("*.md"):
        assert (top / "share/doc/ringtar" / page.relative_to(ROOT / "docs")).is_file()
    contents = (top / "share/doc/ringtar/README.md").read_text()
    assert "](guides/gnu-tar.md)" in contents and "](docs/" not in contents
    run(top / "bin/ringtar-bench", "report", "--help")


def test_installed_deb(tmp_path):
    need_root()
    need_kernel(run("unshare", "-m", "true", status=None).returncode == 0, "mount namespaces")
    with open("/proc/filesystems") as kinds:
        need_kernel("overlay" in kinds.read(), "overlayfs")
    debs = {path.name.split("_")[0]: path for path in cpack("DEB", tmp_path).glob("*.deb")}
    depends = text("dpkg-deb", "-f", debs["ringtar"], "Depends")
    assert {"libc6", "liburing2", "libzstd1", "libacl1", "libxxhash0", "libssl3",
            "libjansson4", "libutf8proc2", "libmicrohttpd12", "libdeflate0", "libisal2", "libcurl4",
            "libexpat1"} <= set(re.split("[, ]+", depends))
    assert "mpi" not in depends and "fuse" not in depends
    for path in debs.values():
        run("dpkg-deb", "-x", path, tmp_path / "unpacked")
    check_contents(tmp_path / "unpacked/usr", debs)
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


def test_installed_rpm(tmp_path):
    need_program("rpmbuild")
    rpms = {text("rpm", "-qp", "--qf", "%{NAME}", path): path
            for path in cpack("RPM", tmp_path / "made").glob("*.rpm")}
    assert set(rpms) == {"ringtar", "ringtar-bench"} | {
        name for name in ("ringtar-mount", "ringtar-mpi") if (BUILD / name).exists()}
    requires = text("rpm", "-qp", "--requires", rpms["ringtar"])
    assert set(re.findall(r"lib(\w+)\.so", requires)) == {
        "c", "resolv", "uring", "zstd", "acl", "xxhash", "jansson", "utf8proc", "crypto", "deflate",
        "isal", "curl", "expat", "microhttpd"}
    if "ringtar-mount" in rpms:
        assert "libfuse3.so" in text("rpm", "-qp", "--requires", rpms["ringtar-mount"])
    # A package may own no folder that the system has.
    owned = set(text("rpm", "-qpl", *rpms.values()).splitlines())
    assert {path for path in owned if "ringtar" not in path} == set()

    top = make_tree(tmp_path / "top", {})
    for path in rpms.values():
        run(need_program("bsdtar"), "-xf", path, "-C", top)
    check_contents(top / "usr", rpms)
    round_trip([top / "usr/bin/ringtar"], prepare(tmp_path))
    assert "ExecStart=/usr/bin/ringtar " in (
        top / "usr/lib/systemd/system/ringtar.service").read_text()


@pytest.fixture(scope="module")
def oldest(tmp_path_factory):
    """The build of scripts/portable, and its tarball unpacked."""
    if not os.path.exists(f"{conda_prefix()}-oldest/.listed"):
        pytest.skip("missing program: the oldest compiler "
                    "(scripts/test --all installs it if micromamba is present)")
    place, build = tmp_path_factory.mktemp("portable"), ROOT / "build-portable"
    run(ROOT / "scripts/portable", place, env={"RINGTAR_CONDA": conda_prefix()}, timeout=800)
    [tarball] = place.glob("*.tar.gz")
    top = make_tree(place / "any where", {})
    gnu_tar("-xf", tarball, "--strip-components=1", "-C", top)
    return build, top


def check_portable_files(top):
    assert sorted(os.listdir(top)) == ["bin", "share"]
    check_contents(top, ["ringtar", "ringtar-bench", "ringtar-mount"])
    for name, more in ("ringtar", set()), ("ringtar-mount", {"libfuse3"}):
        program = top / "bin" / name
        assert needed(program) - {"libdl", "libpthread"} == {"libc", "libresolv"} | more
        dynamic = text("objdump", "-p", program)
        assert "RPATH" not in dynamic and "RUNPATH" not in dynamic
        assert max(map(int, re.findall(r"GLIBC_2\.(\d+)", dynamic))) <= 28
        assert max(map(int, re.findall(r"FUSE_3\.(\d+)", dynamic)), default=0) <= 2
        run(program, "--help")
    for name in "liburing", "libzstd", "libxxhash", "libjansson", "libutf8proc":
        assert "Copyright" in (top / "share/doc/ringtar/licences" / name).read_text()


def check_program(program, place, env=None):
    """It restores what it packs, and writes the bytes that the build under test writes."""
    def runner(*args):
        return run(*args, env=env)

    assert text(program, "--version") == text(BUILD / "ringtar", "--version")
    run(need_program("setfacl"), "-m", "u:1234:r", prepare(place) / "src/data/a.txt")
    round_trip([program], place, "--acls", runner=runner)
    for name, each, variables in ("theirs", program, env), ("ours", BUILD / "ringtar", None):
        run(each, "--with-index", f"--manifest={name}.sums", "-cf", name, "src", cwd=place,
            env=variables)
    for suffix in "", ".rtidx", ".sums":
        assert (place / f"theirs{suffix}").read_bytes() == (place / f"ours{suffix}").read_bytes()
    run(program, "-czf", "a.tgz", "src", cwd=place, env={**(env or {}), "PATH": "/nowhere"})
    assert gnu_tar("-xOzf", place / "a.tgz", "src/data/a.txt").stdout == b"one\ntwo\n"
    assert text(program, "-xOf", place / "a.tgz", "src/data/a.txt", env=env) == "one\ntwo\n"


@pytest.mark.timeout(900)
def test_oldest_system_and_portable_tarball(oldest, tmp_path):
    build, top = oldest
    check_portable_files(top)
    check_program(top / "bin/ringtar", tmp_path / "portable")
    check_program(top / "bin/ringtar", tmp_path / "kernel", old_kernel("4.18"))
    # This one runs with the oldest libraries, which it was compiled against.
    libraries = f"{conda_prefix()}-oldest/lib"
    env = {"LD_LIBRARY_PATH": libraries}
    assert f"{libraries}/libzstd" in text("ldd", build / "ringtar", env=env)
    check_program(build / "ringtar", tmp_path / "libraries", env)


LIBURING_2_1 = """
#include_next <liburing.h>
#undef IORING_SETUP_SUBMIT_ALL
#undef IORING_SETUP_COOP_TASKRUN
#undef IORING_SETUP_TASKRUN_FLAG
#undef IORING_SETUP_SINGLE_ISSUER
#undef IORING_SETUP_DEFER_TASKRUN
"""


def test_engine_needs_no_more_than_liburing_2_1(tmp_path):
    """No package has that version. The system's serves, without its later flags."""
    need_kernel(has_io_uring(), "io_uring")
    make_tree(tmp_path, {"old/liburing.h": LIBURING_2_1,
                         "out": None,
                         **{f"src/{n}": bytes([n]) * 70000 for n in range(200)}})
    run("gcc", "-c", "-Werror", "-D_GNU_SOURCE", "-Iold", f"-I{ROOT}",
        ROOT / "io/runtime/engine_uring.c", cwd=tmp_path)
    libraries = shlex.split(text("pkg-config", "--libs", "liburing", "libzstd", "libacl",
                                 "libxxhash", "jansson", "libutf8proc"))
    run("gcc", "-s", "-o", "ringtar", "engine_uring.o",
        BUILD / "cli/CMakeFiles/ringtar.dir/main.c.o", BUILD / "cli/libringtar_cli.a",
        BUILD / "libringtar_core.a", *libraries, "-lresolv", cwd=tmp_path)
    program = tmp_path / "ringtar"
    assert max(map(int, re.findall(r"LIBURING_2\.(\d+)", text("objdump", "-p", program)))) == 1
    round_trip([program], tmp_path, "--engine=uring", "--direct-io=on")
    stats = text(program, "--engine=uring", "--stats=-", "-cf", "a.tar", "src", cwd=tmp_path)
    assert json.loads(stats)["engine"] == "uring"


def configure_with(place, versions, status=0):
    """What CMake says of libraries that claim these versions, and whose headers declare nothing."""
    options = []
    for name, version in versions.items():
        major, minor = version.split(".")[:2]
        stem = name.upper()
        make_tree(place, {
            f"old/{name}.pc": f"Name: {name}\nDescription:\nVersion: {version}\n"
                              f"Cflags: -I{place}/old\n",
            f"old/{name}.h": f"#define {stem}_VERSION_MAJOR {major}\n"
                             f"#define {stem}_VERSION_MINOR {minor}\n"})
    if "utf8proc" in versions:
        options.append(f"-DRINGTAR_UTF8PROC_HEADERS={place}/old")
    done = run("cmake", "-S", ROOT, "-B", place / "build", "-DCMAKE_DISABLE_FIND_PACKAGE_MPI=ON",
               *options, env={"PKG_CONFIG_PATH": place / "old"}, status=status)
    return (done.stdout + done.stderr).decode()


@pytest.mark.parametrize("versions, parts", [
    ({"liburing": "1.0.7", "libcurl": "7.61.1", "libmicrohttpd": "0.9.59", "libisal": "2.28",
      "fuse3": "3.1.1"}, {"io_uring", "S3", "--serve", "gzip", "ringtar-mount"}),
    ({"libdeflate": "1.2", "libcrypto": "1.0.2"}, {"gzip", "sha256", "S3"})])
def test_an_optional_library_that_is_too_old_is_left_out(tmp_path, versions, parts):
    left_out = " ".join(re.findall(r"Leaving out .*", configure_with(tmp_path, versions)))
    assert set(re.findall("io_uring|S3|--serve|gzip|ringtar-mount|sha256", left_out)) == parts


@pytest.mark.parametrize("name, version, minimum", [
    ("libzstd", "1.3.8", "1.4.4"), ("utf8proc", "2.1.1", "utf8proc 2.2")])
def test_a_required_library_that_is_too_old_is_named(tmp_path, name, version, minimum):
    assert minimum in configure_with(tmp_path, {name: version}, status=1)


@pytest.mark.timeout(400)
def test_user_builds_from_a_git_url_with_only_the_required_libraries(user):
    # A repository of the files as they are now, which need not be a git checkout.
    origin, home = user.dir / "origin", user.dir
    shutil.copytree(ROOT, origin, ignore=lambda folder, names: [
        name for name in names
        if name == "__pycache__" or folder == str(ROOT) and re.match(r"build|\.", name)])
    (home / "pc").mkdir()
    for name in "libzstd", "libacl", "libxxhash", "jansson":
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
    for part in "io_uring", "gzip", "sha256", "S3", "--serve", "ringtar-mount", "ringtar-mpi":
        assert part in left_out
    user.run("cmake", "--build", "build", "--parallel", len(os.sched_getaffinity(0)), env=env,
             timeout=360)
    assert (home / "build/ringtar").exists()
    user.run("cmake", "--install", "build", env=env)
    user.run("rm", "-rf", "origin", "clone", "build")

    ringtar = home / ".local/bin/ringtar"
    round_trip([ringtar], home, runner=user.run)
    assert user.run(ringtar, "--version").stdout.splitlines()[1:] == [
        b"Built without: io_uring gzip sha256 sha512 md5 http s3 serve"]
    assert b"without liburing" in user.run(ringtar, "--engine=uring", "-tf", "a.tzst",
                                           status=2).stderr
    assert not (home / ".local/lib/systemd").exists()
    assert b"libmicrohttpd" in user.run(ringtar, "--serve=src", status=2).stderr
    assert b"libcrypto" in user.run(ringtar, "--manifest=m", "-cf", "b", "src", status=2).stderr
