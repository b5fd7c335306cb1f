"""Flat pictures, coded exactly as indices among their distinct values. docs/format-palette.md has the format.

`substream` and the modules below it state the coder in Python, and `kernels/host/palette/` repeats it in C++.
"""
