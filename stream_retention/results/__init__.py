"""From counts to figures and advice."""
