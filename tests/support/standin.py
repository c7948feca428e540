"""ringtar under the name tar."""

from .paths import RINGTAR, SYSTEM_PATH


def path_with_standin(folder, name="tar"):
    """Links ringtar into `folder` as `name`, and returns a PATH that finds it first."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).symlink_to(RINGTAR)
    return f"{folder}:{SYSTEM_PATH}"
