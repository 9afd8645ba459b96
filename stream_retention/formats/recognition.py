"""Finds which format an event has, and which of a record's objects is the event."""

from collections.abc import Iterable
from typing import NamedTuple

from stream_retention.formats import registry
from stream_retention.formats.spec.format import BY_NAMES, Format
from stream_retention.formats.spec.limits import MAX_WRAPPERS
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.formats.spec.plan import Paths, missing_from
from stream_retention.formats.spec.policy import FIRST_FORMATS
from stream_retention.formats.spec.roles import naming_of, plainest_roles
from stream_retention.formats.spec.shapes import Shape


class Recognised(NamedTuple):
    """An event's format, and its place in the record."""

    format: Format
    root: str = ""  # the object that holds the event, as in `Shape`
    content: Paths = ()  # where an envelope has its record, as text


class Recogniser:
    """The finder of formats, which goes by their marks among a record's names."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._policy = options.policy
        self.formats = tuple(each for each in registry.allowed(options) if each.marks)

    def recognise(self, shape: Shape) -> Recognised:
        """Looks at the record itself, then into its envelopes, and last into any other object."""
        root = ""
        for _ in range(MAX_WRAPPERS + 1):
            names = shape.below(root)
            plainest = plainest_roles(names, self._options.fields)
            if format := _first_marked(self._candidates(names, plainest), shape, root):
                return Recognised(format, root)
            content = tuple(root + path for path in self._policy.content_paths if path in names)
            if self._is_event(names, plainest):
                return Recognised(BY_NAMES, root, content)
            carrier = self._carrier_in(names)
            if carrier is None:
                break
            root += carrier
        if self._policy.searches_for_fields:
            for inner in shape.objects():
                if format := _first_marked(self.formats, shape, inner):
                    return Recognised(format, inner)
        return Recognised(BY_NAMES, root, content)

    def _candidates(self, names: set[str], plainest: dict[str, list[str]]) -> Iterable[Format]:
        """The formats to try. Few may take an event that the plainest names can read."""
        is_native = _is_native(names)
        at_top = {role for role, paths in plainest.items() if "." not in paths[0]}
        is_plain = "item" in at_top and ("visitor" in at_top or "address" in at_top)
        if not (is_native or is_plain):
            return self.formats
        return [each for each in self.formats if self._overrides_names(each, is_native)]

    def _overrides_names(self, format: Format, is_native: bool) -> bool:
        """Whether a format gets an event with its mark, though the plainest names could read it."""
        if format.name == self._options.format:
            return True
        if is_native and format.full_name not in FIRST_FORMATS:
            return False  # A new format must not change how such events are counted.
        return format.is_unmistakable

    def _is_event(self, names: set[str], plainest: dict[str, list[str]]) -> bool:
        """Whether an object's own names make it the event, and not an envelope around one."""
        roles = plainest.keys() - {"forwarded"}
        if self._policy.searches_for_fields:
            if _is_native(names):
                return True
            namings = (naming_of(name) for name in names if "." not in name)
            roles |= {naming.role for naming in namings if naming}
        missing = missing_from(roles)
        return "visitor" not in missing and "item" not in missing

    def _carrier_in(self, names: set[str]) -> str | None:
        """The object in which an envelope has its record. None if that is text, or not there."""
        for path in self._policy.content_paths:
            is_object = f"{path}." in names
            # Filebeat's object `log` describes the file.
            if path in names or (is_object and path != "log"):
                return f"{path}." if is_object else None
        return None


def _is_native(names: set[str]) -> bool:
    """Whether an event uses this project's own names."""
    return "visitor" in names or "item" in names


def _first_marked(formats: Iterable[Format], shape: Shape, root: str) -> Format | None:
    for format in formats:
        if any(shape.has(mark, root) for mark in format.marks):
            return format
    return None
