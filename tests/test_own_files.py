"""What is said of an archive that lies in the tree being packed."""

from support import ringtar


def test_the_archive_is_named_once_by_its_final_name(tmp_path):
    for _ in range(2):
        done = ringtar("-cf", "a.tar", ".", cwd=tmp_path)
        assert done.stderr == b"ringtar: ./a.tar: file is the archive; not dumped\n"
