"""What a format is. Plain Python, so that the command line can check one early."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Event = dict[str, Any]
Parser = Callable[[str], Event | None]
# How tables spell a missing value. Taken as an id, each would be one very loyal visitor.
NO_VALUE = frozenset(
    r"NULL null NaN nan None NA N/A n/a <NA> \N #N/A #REF! #VALUE! #DIV/0! #NAME? #NUM!".split()
)


class Decoding(NamedTuple):
    """A way to undo what a producer did to a value, such as writing its spaces as "+"."""

    signs: bytes  # A value that holds none of these bytes stays as it is.
    undo: Callable[[str], str]


class Slot(NamedTuple):
    """One field of a line, and the text that follows it."""

    name: str
    shape: str
    behind: str


class Template(NamedTuple):
    """Lines that are fields with fixed text between them. A kernel can read those."""

    start: str
    slots: tuple[Slot, ...]
    is_open: bool = True  # More may follow, behind white space.
    has_escapes: bool = True  # with a backslash


@dataclass(frozen=True, eq=False)
class Format:
    """A format of events: how they are known, and where in them each role is.

    Fields are named by dotted paths, in which case, spaces, hyphens and underscores do not matter.
    A *mark* is terms with spaces between, which must all hold:

        a.b      there is such a field         a|b      one of the two holds
        a.       there is such an object       a=x,y    the field has one of these values
        !a       `a` does not hold

    A record means the same in any batch, so nothing here may remember another.
    """

    name: str
    # By role, paths with spaces between, best first. A server's other roles go by the usual names,
    # but for those that are given as "".
    roles: Mapping[str, str] = field(default_factory=dict)
    marks: tuple[str, ...] = ()  # JSON and tables with one of these are in this format.
    from_text: Parser | None = None  # It gives None for a line that is not its own.
    templates: tuple[Template, ...] = ()  # They say what `from_text` does, for the kernel.
    sign: str = ""  # Each of its lines holds this, which spares `from_text` most others.
    view_mark: str = ""  # Events without it are no page views.
    # Nor are those where the first of these paths has another value. "|" separates, "*" is any.
    views: Mapping[str, str] = field(default_factory=dict)
    decodings: Mapping[str, Decoding] = field(default_factory=dict)  # by role
    has_usual_names: bool = False
    is_table: bool = False  # Its columns' names say which format the events have.
    is_from_script: bool = False  # A tracker in the page reports views, and never an asset.
    is_utc: bool = False  # Its times mean UTC where they name no zone.
    ignores_case: bool = False  # Its server takes /A and /a for one path.
    takes_any_id: bool = False  # Even `true` or an object is a visitor.
    is_unmistakable: bool = True  # It gets even events that the plainest names could read.
    variant: str = ""  # It sets this one apart from others of its name, for a `Policy`.

    @property
    def full_name(self) -> str:
        return f"{self.name}/{self.variant}" if self.variant else self.name


BY_NAMES = Format("json", has_usual_names=True)
TABLE = Format("table", has_usual_names=True, is_table=True)


def below(parents: str, roles: Mapping[str, str]) -> dict[str, str]:
    """The same paths within each of some objects. "." is the event itself."""
    prefixes = [parent.lstrip(".") for parent in parents.split()]
    return {
        role: " ".join(prefix + path for path in paths.split() for prefix in prefixes)
        for role, paths in roles.items()
    }


SPACES_AS_PLUS = Decoding(b"+", lambda value: value.replace("+", " "))
DIRECT_IS_NONE = Decoding(b"$", lambda referrer: "" if referrer == "$direct" else referrer)
