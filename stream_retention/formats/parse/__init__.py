"""Finds each record's format, and reads in Python what no scanner can."""
