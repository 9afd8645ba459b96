"""Keeps the store within its limits, by sampling visitors and evicting items."""
