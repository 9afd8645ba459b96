"""What is read from the store: coverage, comparisons, past windows, and their sums."""
