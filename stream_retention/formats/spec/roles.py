"""The roles that an event's fields can have, and the names that usually stand for them."""

from collections.abc import Collection, Mapping

# In order of preference. Case, spaces, hyphens and underscores in a name do not matter.
_USUAL_NAMES = {
    "visitor": "visitor visitorid",
    "item": "item path url uri requesturi page csuristem csuri",
    "time": "time timeiso8601 timelocal timestamp @timestamp datetime ts date msec",
    "address": "clientip remoteaddr ip cip",
    "agent": "useragent httpuseragent cs(useragent)",
    "forwarded": "httpxforwardedfor xforwardedfor forwardedfor xff",
    "method": "method requestmethod csmethod",
    "status": "status statuscode response scstatus",
    "request": "request",
    "host": "host httphost servername",
    "query": "args querystring query csuriquery",
    "referrer": "referrer referer httpreferer httpreferrer cs(referer) cs(referrer)",
    "real_ip": (
        "cfconnectingip httpcfconnectingip trueclientip httptrueclientip fastlyclientip "
        "httpfastlyclientip xrealip httpxrealip"
    ),
    "new_id": "uidset",
    "fetch_dest": "secfetchdest httpsecfetchdest",
    "fetch_mode": "secfetchmode httpsecfetchmode",
    "purpose": "secpurpose httpsecpurpose httpxsecpurpose httppurpose purpose httpxmoz",
    "content_type": "senthttpcontenttype responsecontenttype sccontenttype contenttype",
    "arrived_by": "arrivedby",
    "campaign": "campaign utmsource",
    "device": "device devicetype",
    # The middleware's own.
    "stable_visitor": "stablevisitor",
    "seen_as": "seenas",
}
ROLES = tuple(_USUAL_NAMES)[:-2]
LEGACY_ROLES = ROLES[: ROLES.index("query") + 1]


def _plain(name: str) -> str:
    return "".join(name.split()).replace("_", "").replace("-", "").casefold()


def rank_of(name: str, role: str) -> int:
    """The place of one of the role's usual names. Lower is better."""
    return _USUAL_NAMES[role].split().index(_plain(name))


def find_roles(names: Collection[str], chosen: Mapping[str, str]) -> dict[str, list[str]]:
    """For each role that `names` can fill, its names with the best one first."""
    spellings: dict[str, list[str]] = {}
    for name in sorted(names):
        spellings.setdefault(_plain(name), []).append(name)
    roles = {}
    for role, usual in _USUAL_NAMES.items():
        if wanted := chosen.get(role):
            found = [wanted] if wanted in names else spellings.get(_plain(wanted), [])
        else:
            found = [name for plain in usual.split() for name in spellings.get(plain, ())]
        if found:
            roles[role] = found
    return roles
