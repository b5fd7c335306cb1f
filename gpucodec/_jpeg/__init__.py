"""JPEG files: from their bytes to quantised coefficients and a remainder, and back."""
