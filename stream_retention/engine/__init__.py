"""The sketch as a writer uses it: live, as one partition of a group, or in one batch."""
