"""Decides from an event's names alone which format it has, and where each role is.

JSON, tables and lines all come here, whether Python reads them or a kernel.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache, lru_cache

from stream_retention.formats import registry
from stream_retention.formats.spec.flattening import flatten
from stream_retention.formats.spec.format import BY_NAMES, TABLE, Event, Format
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.formats.spec.plan import Condition, Paths, Plan, missing_from
from stream_retention.formats.spec.roles import LEGACY_ROLES, naming_of, plain, plainest_roles
from stream_retention.formats.spec.shapes import Shape, paths_in
from stream_retention.formats.spec.wrappers import CONTENT_KEYS, CONTENTS, LEGACY_CONTENTS

Roles = dict[str, Paths]
MAX_WRAPPERS = 4
_REMEMBERED, _MOST_NAMES = 1024, 300
_AS_SENT = ("item", "requesturi")  # Any other name may hold the path after rewrites, like $uri.


class Planner:
    """Plans for one set of options. Events that differ only in other names share a plan."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._formats = [each for each in registry.allowed(options) if each.marks]
        self._spelling: Callable[[str], str] = str if options.is_legacy else plain
        self._contents = LEGACY_CONTENTS if options.is_legacy else CONTENTS
        chosen = [*options.fields.values(), *(each.name for each in options.where)]
        chosen += options.guessed.values()
        self._chosen_paths, self.has_choices = chosen, bool(chosen)
        self._opened = tuple({f".{p[:at]}" for p in chosen for at, c in enumerate(p) if c == "."})
        declared = _endings_in(tuple(self._formats))
        self._endings = declared | {_ending(path) for path in (*chosen, *self._contents)}
        self._telling = {ending for ending in declared if "=" in ending}
        self._telling_endings = {path.partition("=")[0] for path in self._telling}
        self._interned: dict[object, Plan] = {}
        self._of_shape = lru_cache(_REMEMBERED)(self._plan)
        self._sorted = lru_cache(_REMEMBERED)(self._sort)
        self.matters = lru_cache(16 * _REMEMBERED)(self._matters)

    def flatten(self, event: Event) -> Event:
        return flatten(event, CONTENT_KEYS, self.is_opened)

    def is_opened(self, path: str) -> bool:
        """Whether a path that the user chose leads into this one."""
        return f".{path}".endswith(self._opened)

    def is_telling(self, path: str) -> bool:
        """Whether a format may be known by this field's value."""
        return _ending(path) in self._telling_endings

    def told_by(self, path: str, value: object) -> str | None:
        """The name "path=value", if a format's mark asks for that."""
        is_asked = type(value) is str and f"{_ending(path)}={value}" in self._telling
        return f"{path}={value}" if is_asked else None

    def _matters(self, name: str) -> bool:
        """A name is a path, or that of an object."""
        return _ending(name) in self._endings or naming_of(name) is not None

    def _sort(self, names: Paths) -> tuple[frozenset[str], Paths]:
        return frozenset(filter(self.matters, names)), tuple(filter(self.is_telling, names))

    def of_event(self, values: Event, format: Format | None = None) -> Plan:
        """For a flattened event. Without a `format`, it is found by its marks."""
        is_small = len(values) <= _MOST_NAMES  # Large shapes would fill the memory.
        if format:
            return (self._of_shape if is_small else self._plan)(tuple(values), format)
        names, telling = (self._sorted if is_small else self._sort)(tuple(values))
        if told := [each for path in telling if (each := self.told_by(path, values[path]))]:
            names = names.union(told)
        return (self._of_shape if len(names) <= _MOST_NAMES else self._plan)(names, None)

    def of_names(self, names: Iterable[str], format: Format | None = None) -> Plan:
        return self._of_shape(frozenset(names), format)

    def inside_cells(self, columns: Sequence[str], names: Sequence[str]) -> list[str]:
        """The paths that lead into JSON in a table's cells, for the format that `names` show."""
        declared = self.of_names(names, TABLE).format.roles.values()
        paths = (*" ".join(declared).split(), *self._chosen_paths)
        heads = {plain(name): name for name in columns} if not self._options.is_legacy else {}
        parts = (path.partition(".") for path in paths if path not in columns)
        return [
            f"{heads[plain(head)]}.{rest}"
            for head, _, rest in parts
            if rest and plain(head) in heads
        ]

    def _plan(self, names: Collection[str], format: Format | None) -> Plan:
        root, is_table = "", bool(format and format.is_table)
        content: Paths = ()
        if is_table:  # One plan serves all rows, so any value may be among them.
            told = (f"{n}={each.partition('=')[2]}" for n in names for each in self._telling)
            names = [*names, *(each for each in told if _ending(each) in self._telling)]
        shape = Shape(names, self._spelling)
        if format and (self._options.is_legacy or not is_table):
            roles = self._roles(format, shape, root)
        else:
            format, root, content = self._recognise(shape)
            roles = self._roles(format, shape, root)
            if "item" in missing_from(roles) and not (
                self._options.is_legacy or format.is_from_script
            ):
                # Its marks were another program's, which has all that is needed.
                by_names = self._roles(BY_NAMES, shape, root)
                format, roles = (format, roles) if missing_from(by_names) else (BY_NAMES, by_names)
        if is_table:
            format, roles = TABLE if format is BY_NAMES else format, self._of_table(roles)
        return self._completed(format, roles, shape, root, content, is_table)

    def _of_table(self, roles: Roles) -> Roles:
        options = self._options
        if "item" in options.fields:
            roles.pop("request", None)
        if "visitor" in options.fields.keys() - roles:  # A mistyped name must not go unnoticed.
            roles = {role: roles[role] for role in roles.keys() - {"address", "forwarded"}}
        if not options.is_legacy:
            return roles
        if [name.lower() for name in roles.get("time", ())] == ["time", "date"]:
            roles["date"] = roles["time"][1:]
        return {role: paths[:1] for role, paths in roles.items()}

    def _recognise(self, shape: Shape) -> tuple[Format, str, Paths]:
        """The format, the object that holds the event, and where an envelope has its record."""
        root, is_legacy = "", self._options.is_legacy
        for _ in range(MAX_WRAPPERS + 1):
            names = shape.below(root)
            plainest = plainest_roles(names, self._options.fields)
            usual = (naming_of(name) for name in names if "." not in name and not is_legacy)
            named = plainest.keys() - {"forwarded"} | {each.role for each in usual if each}
            is_whole = {"visitor", "item"}.isdisjoint(missing_from(named))
            is_native = "visitor" in names or "item" in names
            own = {role for role, paths in plainest.items() if "." not in paths[0]}
            is_plain = is_native or ("item" in own and not own.isdisjoint(["visitor", "address"]))
            for format in self._formats:
                is_sure = format.is_unmistakable and (format.is_legacy or not is_native)
                is_offered = is_sure or not is_plain or self._options.format == format.name
                if is_offered and any(shape.has(mark, root) for mark in format.marks):
                    return format, root, ()
            content = tuple(root + path for path in self._contents if path in names)
            # Filebeat's `log` describes the file.
            carriers = (
                p for p in self._contents if p in names or (f"{p}." in names and p != "log")
            )
            carrier = next(carriers, None)
            if is_whole or (is_native and not is_legacy):
                return BY_NAMES, root, content
            if carrier is None or f"{carrier}." not in names:
                break
            root += f"{carrier}."
        for inner in () if is_legacy else shape.objects():
            for format in self._formats:
                if any(shape.has(mark, inner) for mark in format.marks):
                    return format, inner, ()
        return BY_NAMES, root, content

    def _roles(self, format: Format, shape: Shape, root: str) -> Roles:
        options = self._options
        roles = {} if format.is_from_script else shape.usual_roles(root)
        if options.is_legacy:
            found = plainest_roles(shape.below(root), {}) if format.has_usual_names else {}
            roles = {role: roles[role] for role in roles.keys() - {*LEGACY_ROLES, "date"}}
            roles |= {role: tuple(root + name for name in names) for role, names in found.items()}
        elif not format.has_usual_names:
            roles = {role: roles[role] for role in roles.keys() - {"item", "request", "date"}}
        for role, paths in format.roles.items():
            if (found_paths := shape.find(paths, root)) or not paths or format.has_usual_names:
                roles[role] = found_paths
        if format.takes_any_id:
            objects = format.roles["visitor"].replace(" ", ". ")
            roles["visitor"] = roles.get("visitor", ()) + shape.find(f"{objects}.", root)
        if format.has_usual_names:
            for role, path in options.guessed.items():
                roles[role] = (path,) if path in shape.names else roles.get(role, ())
        for role, name in options.fields.items():
            roles[role] = self._chosen(shape, name, root)
        if "time" in options.fields and "date" not in options.fields:
            roles.pop("date", None)
        return {role: paths for role, paths in roles.items() if paths and self._needs(role)}

    def _needs(self, role: str) -> bool:
        return role == "date" or self._options.needs(role)

    def _chosen(self, shape: Shape, name: str, root: str) -> Paths:
        """Spelled as it is given, else nearly so, else at any depth."""
        if root + name in shape.names:
            return (root + name,)
        if self._options.is_legacy:
            nearly = plainest_roles(shape.below(root), {"item": name}).get("item", [])
            return tuple(root + each for each in nearly)
        return shape.named(root + name) or shape.ending_in(name)

    def _completed(
        self, format: Format, roles: Roles, shape: Shape, root: str, content: Paths, is_table: bool
    ) -> Plan:
        options, conditions = self._options, self._wheres(roles, shape, root)
        # Whoever names another item's field chooses the events by it, as all that have a product.
        own_items = () if options.is_legacy else shape.find(format.roles.get("item", ""), root)
        is_pages = "item" not in options.fields or roles.get("item", ("",))[0] in own_items
        chosen = {path for each in conditions for path in each.paths}
        for names, values in format.views.items() if is_pages else ():
            if (paths := shape.find(names, root)) and chosen.isdisjoint(paths):
                conditions += (Condition(paths, tuple(values.split("|")), are_patterns=True),)
        is_request = not options.is_legacy and ("method" in roles or "request" in roles)
        best = plain(roles.get("item", ("item",))[0]).rpartition(".")[2]
        is_named = "item" in options.fields or best in _AS_SENT or not format.has_usual_names
        has_who = "visitor" not in missing_from(roles.keys() - ["forwarded"] * options.is_legacy)
        blanked = {"visitor"} if options.is_legacy else roles.keys() - {"item", "time", "date"}
        parts = (
            conditions,
            content,
            not is_pages or shape.has(format.view_mark, root),
            format.is_from_script and is_pages,
            is_request,
            is_request and not is_named,
            format.has_usual_names and not has_who and "visitor" not in options.fields,
            is_table,
            frozenset(blanked if is_table else ()),
        )
        if len(self._interned) > _REMEMBERED:
            self._interned.clear()
        key = format, tuple(sorted(roles.items())), parts
        return self._interned.setdefault(key, Plan(format, roles, *parts))

    def _wheres(self, roles: Roles, shape: Shape, root: str) -> tuple[Condition, ...]:
        """A role stands for its field."""
        return tuple(
            Condition(self._chosen(shape, name, root) or roles.get(name, ()), own, is_negated)
            for (name, is_negated), own in self._options.wheres.items()
        )


@cache
def _endings_in(formats: tuple[Format, ...]) -> frozenset[str]:
    return frozenset(_ending(path) for each in formats for path in paths_in(each))


def _ending(path: str) -> str:
    """The last part of a path, with its dot if it is an object's."""
    spelled = plain(path)
    return spelled[spelled.rfind(".", 0, -1) + 1 :]
