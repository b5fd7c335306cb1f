"""Tar shards: their format, reading a collection that has them, and filling them."""
