"""The option that forms sections."""

from typing import Annotated

from stream_retention.cli.options.declaring import checked, option
from stream_retention.formats.spec.options import ItemRule


def section_options(
    section: Annotated[
        list[str] | None, option("REGEX=NAME", "Matching pages form this section. Repeatable.")
    ] = None,
) -> list[str]:
    for rule in section or ():
        checked("--section", ItemRule.parse, rule)
    return section or []
