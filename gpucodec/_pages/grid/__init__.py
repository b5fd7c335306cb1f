"""Arrays that the back ends cannot take as they are: floats, wide integers, and any with an error bound.

All of this runs on NumPy and CuPy arrays alike, to the same bits. So arithmetic is in integers or in single
float64 operations, and nothing but scalars and a small probe comes to the host.
"""
