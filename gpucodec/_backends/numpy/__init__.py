"""The back end in NumPy alone: the readable statement of the format."""
