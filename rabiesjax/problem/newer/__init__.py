"""Newer counts: reading their files, matching their columns, and adding their rows to those that were fitted."""
