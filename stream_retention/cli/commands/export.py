"""`export`: the files that go into other systems."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from stream_retention.cli.options.declaring import option
from stream_retention.core.errors import RunError

_FOLDERS = ("browser", "nginx", "prometheus", "grafana", "compose", "systemd", "kubernetes", "docs")


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    force: Annotated[bool, option(None, "Replace files that differ.", "--force")] = False,
) -> None:
    """Write the dashboards, alert rules, snippets, files to deploy with, and the manual."""
    package = Path(str(files("stream_retention_plugins")))
    sources = (path for name in _FOLDERS for path in sorted((package / name).rglob("*")))
    contents = {folder / p.relative_to(package): p.read_bytes() for p in sources if p.is_file()}
    try:
        for target, content in contents.items():
            if not force and target.exists() and target.read_bytes() != content:
                raise RunError(f"{target} has other content. Move it away, or add --force")
        for target, content in contents.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
            print(target)
    except OSError as error:
        raise RunError(f"cannot write {error.filename or folder}: {error.strerror}") from None
