"""Lets several commands share a group of options."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import typer

Value = TypeVar("Value")
Command = Callable[..., Any]


def with_options(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Each named parameter gives way to its group's parameters, and receives the group's result."""

    def decorate(command: Command) -> Command:
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @functools.wraps(command)
        def run(**values: Any) -> Any:
            for name, group in groups.items():
                values[name] = group(**{member: values.pop(member) for member in members[name]})
            return command(**values)

        flat = [
            member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for member in members.get(name, {name: own}).values()
        ]
        run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
        run.__annotations__ = {member.name: member.annotation for member in flat}
        return run

    return decorate


def checked(flag: str, parse: Callable[..., Value], *values: Any, **options: Any) -> Value:
    """What `parse` objects to becomes a usage error that names the flag."""
    try:
        return parse(*values, **options)
    except (ValueError, LookupError, OSError) as error:
        raise typer.BadParameter(str(error).strip('"'), param_hint=flag) from None


def one_of(flag: str, value: str, choices: Collection[str]) -> str:
    for choice in choices:
        if choice.lower() == value.lower():
            return choice
    raise typer.BadParameter(f"{value!r} is not one of {', '.join(choices)}", param_hint=flag)


def option(metavar: str | None, help_text: str, *names: str, **details: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=help_text, show_envvar=False, **details)
