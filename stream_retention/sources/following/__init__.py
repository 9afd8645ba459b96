"""Follows log files through rotation, truncation and restart.

A log is known by its content, not by its name or inode: rotation changes both, and inodes are used
again. A `Position` says how far some content has been read. Whichever file holds that content,
and more behind it, is read on from there.
"""
