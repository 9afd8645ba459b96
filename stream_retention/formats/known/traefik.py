"""Traefik's JSON access log. Its text log is the Combined format."""

from stream_retention.formats.spec.format import Format, as_it_is

_ROLES = {
    "item": "RequestPath",
    "time": "StartUTC StartLocal time",
    "address": "ClientHost ClientAddr",
    "agent": "request_User-Agent",
    "forwarded": "request_X-Forwarded-For",
    "method": "RequestMethod",
    "status": "DownstreamStatus",
    "host": "RequestHost RequestAddr",
    "referrer": "request_Referer",
    "real_ip": "request_Cf-Connecting-Ip",
    "fetch_dest": "request_Sec-Fetch-Dest",
    "fetch_mode": "request_Sec-Fetch-Mode",
    "purpose": "request_Sec-Purpose request_Purpose",
    "content_type": "downstream_Content-Type origin_Content-Type",
}
FORMATS = (Format("traefik", _ROLES, from_json=as_it_is, marks=frozenset(["RequestPath"])),)
