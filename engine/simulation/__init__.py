"""Paths of the market, of default intensities and of defaults."""
