"""Amazon S3's server access log."""

from stream_retention.formats.spec.log_format import of_lines

_LINE = (
    '$owner $bucket [$time_local] $remote_addr $requester $request_id $operation $key "$request" '
    '$status $error $bytes $size $total_ms $turnaround_ms "$http_referer" "$http_user_agent"'
)
FORMATS = (
    of_lines(
        "s3",
        f"{_LINE} $version $host_id $signature $cipher $authentication $host $rest",
        _LINE,
        roles={"host": "host bucket"},
        views={"operation": "*.OBJECT"},  # Others are on the bucket, or on an object's settings.
    ),
)
