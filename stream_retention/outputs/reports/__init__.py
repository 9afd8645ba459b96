"""Reports as text: the table, JSON, CSV and what `check` prints."""
