"""From fields to clicks: who the visitor is, what the item is, and what is left out."""
