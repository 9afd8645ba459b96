"""Envoy's access log, as it comes and as Istio, Contour and Envoy Gateway set it up."""

from stream_retention.formats.spec.log_format import of_lines

_REQUEST = '[$time_iso8601] "$request_method $request_uri $protocol" $status $response_flags'
_HEADERS = (
    '$bytes_received $bytes_sent $duration $service_time "$http_x_forwarded_for" '
    '"$http_user_agent" "$request_id" "$host" "$upstream"'
)
_ISTIO = f"{_HEADERS} $cluster $own_address $local_address $remote_addr $rest"
FORMATS = (
    of_lines(
        "envoy",
        f'{_REQUEST} "$mixer_status" "$failure" {_ISTIO}',  # Istio before 1.8
        f'{_REQUEST} "$failure" {_ISTIO}',
        f"{_REQUEST} {_ISTIO}",
        f"{_REQUEST} {_HEADERS}",
        marks=("response_code response_flags|downstream_remote_address|upstream_host",),
        views={"request_method method": "?*"},  # A TCP connection has none.
    ),
)
