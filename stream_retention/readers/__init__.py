"""A whole file or a batch of records, through the formats and the rules, to clicks."""
