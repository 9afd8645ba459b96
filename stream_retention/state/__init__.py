"""Saved state: the checkpoint file, and the folder that holds it."""
