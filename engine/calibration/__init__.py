"""Volatilities by pillar, fitted to the quotes of options."""
