"""The host coders, which turn bit-plane maps into a payload and back."""
