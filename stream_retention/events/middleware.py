"""Which release of the middleware a state's counts go by."""

from dataclasses import dataclass


@dataclass
class MiddlewareRules:
    """A state's choice between the middleware's first findings and its newer ones.

    The middleware sends all that its first release sent, and newer findings beside that.

    A state keeps to what its first such event had. So an upgrade of the middleware changes neither
    who its visitors are nor what is counted.
    """

    are_current: bool | None = None  # None until the first event
    # Records are keyed by the first release's hash, so a partition can count by no other.
    is_partitioned: bool = False
