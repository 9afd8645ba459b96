"""The same histograms from Polars: `python -m benchmarks.polars_peer LOG OUTPUT`.

It streams the log as space-separated values into hashes and categories, and sorts once. It is told
the two robots in the log, and fits no model.
"""

import sys

import polars as pl

_COLUMNS = "address ident who stamp zone request status size referrer agent".split()


def histograms(log: str) -> pl.DataFrame:
    schema = pl.Schema({name: pl.Int16 if name == "status" else pl.String for name in _COLUMNS})
    request, status, agent, item, visitor, time = map(
        pl.col, ("request", "status", "agent", "item", "visitor", "time")
    )
    clicks = (
        pl.scan_csv(log, separator=" ", has_header=False, schema=schema)
        .filter(
            request.str.starts_with("GET "),
            status.is_between(200, 299) | (status == 304),
            ~agent.str.contains("Googlebot", literal=True) & ~agent.str.starts_with("curl"),
        )
        .select(
            visitor=pl.col("address").hash() ^ agent.hash(1),
            item=request.str.slice(4).str.strip_suffix(" HTTP/1.1").str.split("?").list.first(),
            time=pl.col("stamp").str.to_datetime("[%d/%b/%Y:%H:%M:%S").dt.epoch("s").cast(pl.Int32),
        )
        .filter(~item.str.ends_with(".js"))
        .with_columns(item.cast(pl.Categorical))
        .collect(engine="streaming")
    )
    is_new = ((visitor != visitor.shift()) | (time.diff() > 1200)).fill_null(True)
    return (
        clicks.lazy()
        .sort(visitor.cast(pl.UInt128) * 2**32 + time.cast(pl.UInt128))  # faster than two keys
        .select(visitor, item, session=is_new.cum_sum())
        .unique(["session", "item"])
        .group_by(visitor, item)
        .len("r")
        .group_by("item", "r")
        .len("f")
        .collect(engine="in-memory")
    )


if __name__ == "__main__":
    histograms(sys.argv[1]).write_csv(sys.argv[2], include_header=False)
