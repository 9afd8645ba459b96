"""The options that make `serve` one process of a group, and starting it as that."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_retention.cli.options.declaring import checked, one_of, option
from stream_retention.core.units import HOUR, SECOND, parse_duration
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.sources.kafka.connection import Connection

if TYPE_CHECKING:
    from stream_retention.cluster.protocol.group import GroupPlan
    from stream_retention.cluster.roles.merger import Merger
    from stream_retention.cluster.roles.worker import Worker

_ROLES = ("count", "merge", "repartition")


@dataclass(frozen=True)
class GroupRole:
    """A process's role in a group, as `--role` and the options beside it ask for."""

    name: str
    repartition: int | None
    member_timeout_ms: int

    def check(
        self, connection: Connection | None, group: str, has_other_input: bool, seed: Path | None
    ) -> None:
        if not connection or has_other_input:
            raise typer.BadParameter(
                "needs --kafka, and takes no other source", param_hint="--role"
            )
        if seed and not self.repartition:
            raise typer.BadParameter(
                "a group keeps its state in Kafka. It can start from a single process's "
                "--state-dir only with --repartition N",
                param_hint="--role",
            )
        if len(connection.topics) > 1 and not self.repartition:
            raise typer.BadParameter(
                "a group reads several only with --repartition N, which brings each visitor's "
                "clicks together",
                param_hint="--topic",
            )
        if connection.mechanism in ("GSSAPI", "AWS_MSK_IAM"):
            raise typer.BadParameter(
                f"cannot log in by {connection.mechanism}", param_hint="--role"
            )
        if not re.fullmatch(r"[a-zA-Z0-9._-]{1,200}", group):
            raise typer.BadParameter(
                "names topics too, so write it in letters, digits and ._-", param_hint="--group"
            )

    def start(self, plan: "GroupPlan", reading: ReadOptions) -> "Merger | Worker":
        if self.name == "merge":
            from stream_retention.cluster.roles.merger import Merger

            return Merger(plan, reading)
        from stream_retention.cluster.roles.member import Member
        from stream_retention.cluster.roles.repartition import Repartitioner

        return (Member if self.name == "count" else Repartitioner)(plan, reading)


def role_options(
    role: Annotated[
        str | None, option("|".join(_ROLES), "Work as one process of the --group.")
    ] = None,
    repartition: Annotated[
        int | None,
        option(
            "N", "The topic is not keyed by visitor: key it into N partitions.", min=1, max=1024
        ),
    ] = None,
    member_timeout: Annotated[
        str, option("DURATION", "A process that is silent for this long loses its partitions.")
    ] = "45s",
) -> GroupRole | None:
    if not role:
        if repartition:
            raise typer.BadParameter(
                "needs --role. A single process reads any topic as it is",
                param_hint="--repartition",
            )
        return None
    role = one_of("--role", role, _ROLES)
    if role == "repartition" and not repartition:
        raise typer.BadParameter("needs --repartition N, as do the others", param_hint="--role")
    timeout = checked("--member-timeout", parse_duration, member_timeout)
    if not SECOND <= timeout <= HOUR // 4:
        raise typer.BadParameter("must be from 1s to 15m", param_hint="--member-timeout")
    return GroupRole(role, repartition, timeout // 1000)
