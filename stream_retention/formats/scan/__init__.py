"""The compiled readers: access logs, flat JSON, times and addresses."""
