"""Traefik's JSON access log. Its text log is the Combined format."""

from stream_retention.formats.spec.format import Format

_ROLES = {
    "item": "RequestPath",
    "time": "StartUTC StartLocal time",
    "address": "ClientHost ClientAddr",
    "agent": "request_User-Agent",
    "forwarded": "request_X-Forwarded-For",
    "method": "RequestMethod",
    "status": "DownstreamStatus",
    "host": "RequestHost RequestAddr",
    "content_type": "downstream_Content-Type origin_Content-Type",
}
_MARK = "RequestPath ClientHost|ClientAddr|DownstreamStatus|StartUTC|StartLocal|RouterName"
FORMATS = (Format("traefik", _ROLES, (_MARK,), is_unmistakable=False),)
