"""Nginx Proxy Manager: the log of a proxy host, and that of a redirect or 404 host."""

from stream_retention.formats.spec.log_format import of_lines

_REQUEST = '$status - $request_method $scheme $host "$request_uri" [Client $remote_addr] [$sizes]'
_HEADERS = '"$http_user_agent" "$http_referer"'
FORMATS = (
    of_lines(
        "nginx-proxy-manager",
        f"[$time_local] $upstream_cache_status $upstream_status {_REQUEST} {_HEADERS}",
        f"[$time_local] {_REQUEST} {_HEADERS}",
    ),
)
