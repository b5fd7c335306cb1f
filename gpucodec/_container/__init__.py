"""A whole .gpc file: its header, its payload and its metadata."""
