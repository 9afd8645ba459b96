"""From bytes to clicks: one module per input format, and the rules that they share."""
