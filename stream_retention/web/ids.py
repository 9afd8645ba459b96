"""Ids that name nobody."""

# What trackers and scripts write where they have no id. Each would be one very loyal visitor.
_NO_IDS = "undefined null nil none nan n/a unknown anonymous anon guest false true deleted"
PLACEHOLDER_IDS = frozenset(
    [
        *(case(word) for word in _NO_IDS.split() for case in (str.lower, str.upper, str.title)),
        *("NaN", "AnonymousUser", "[object Object]", "(not set)", "(null)", "<nil>", '""', "{}"),
        *("$posthog_cookieless", "00000000-0000-0000-0000-000000000000", "0" * 32, "0" * 16),
    ]
)
