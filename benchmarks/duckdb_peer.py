"""The same histograms from DuckDB: `python -m benchmarks.duckdb_peer LOG OUTPUT`.

It reads the log as space-separated values, which is faster than a regex, and goes on with hashes.
It is told the two robots in the log, and fits no model.
"""

import sys

import duckdb

QUERY = r"""
WITH lines AS (
    SELECT * FROM read_csv($log, delim = ' ', quote = '"', escape = '\', header = false,
        auto_detect = false, columns = {
            'address': 'VARCHAR', 'ident': 'VARCHAR', 'who': 'VARCHAR', 'stamp': 'VARCHAR',
            'zone': 'VARCHAR', 'request': 'VARCHAR', 'status': 'SMALLINT', 'size': 'VARCHAR',
            'referrer': 'VARCHAR', 'agent': 'VARCHAR'})
    WHERE request LIKE 'GET %' AND (status BETWEEN 200 AND 299 OR status = 304)
        AND agent NOT LIKE '%Googlebot%' AND agent NOT LIKE 'curl%'
), clicks AS MATERIALIZED (
    SELECT hash(address, agent) AS visitor,
        split_part(split_part(request, ' ', 2), '?', 1) AS item,
        epoch(strptime(stamp, '[%d/%b/%Y:%H:%M:%S'))::INTEGER AS time
    FROM lines WHERE item NOT LIKE '%.js'
), starts AS (
    SELECT visitor, hash(item) AS code, time,
        coalesce(time - lag(time) OVER (PARTITION BY visitor ORDER BY time) > 1200, false) AS is_new
    FROM clicks
), sessions AS (
    SELECT visitor, code, sum(is_new::INTEGER) OVER (PARTITION BY visitor ORDER BY time) AS session
    FROM starts
), pairs AS (
    SELECT code, count(DISTINCT session) AS r FROM sessions GROUP BY code, visitor
), cells AS (
    SELECT code, r, count(*) AS f FROM pairs GROUP BY code, r
)
SELECT item, r, f FROM cells JOIN (SELECT DISTINCT item FROM clicks) ON hash(item) = code
"""

if __name__ == "__main__":
    duckdb.execute("SET preserve_insertion_order = false; SET enable_progress_bar = false")
    duckdb.sql(QUERY, params={"log": sys.argv[1]}).write_csv(sys.argv[2], header=False)
