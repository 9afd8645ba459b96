"""The processes of a group: members that count, mergers and the repartition step."""
