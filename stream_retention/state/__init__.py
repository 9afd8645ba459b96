"""Saved state: the checkpoint file, the folder that holds it, and when it is written."""
