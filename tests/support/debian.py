"""Real servers: those on the PATH, or else Debian's, unpacked into the cache."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support.availability import fetching, unavailable


def program(name, packages):
    if found := shutil.which(name):
        return found
    with fetching(packages[0]) as root:
        if not root.exists():
            _unpack(packages, root)
    return next(root.glob(f"usr/*bin/{name}"))


def _unpack(packages, target):
    if not shutil.which("apt-get"):
        unavailable(f"{packages[0]} is not on the PATH, and there is no apt-get to fetch Debian's")
    with tempfile.TemporaryDirectory(dir=target.parent) as work:
        Path(work, "lists/partial").mkdir(parents=True)
        # With its own lists, apt needs no root and leaves the system's alone.
        options = ["-o", f"Dir::State::Lists={work}/lists", "-o", f"Dir::Cache={work}"]
        subprocess.run(["apt-get", "-qq", *options, "update"], capture_output=True)
        for package in packages:
            command = ["apt-get", "-qq", *options, "download", package]
            subprocess.run(command, cwd=work, capture_output=True)
        if not list(Path(work).glob(f"{packages[0]}_*.deb")):
            unavailable(f"apt-get could not fetch the {packages[0]} package")
        for package in Path(work).glob("*.deb"):
            subprocess.run(["dpkg-deb", "-x", package, f"{work}/root"], check=True)
        Path(work, "root").rename(target)
