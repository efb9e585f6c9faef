"""Conditional means and quantiles, learned across paths."""
