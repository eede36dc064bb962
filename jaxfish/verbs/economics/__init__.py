"""Steady yield and rent along a control, and the reference points on them."""
