"""From the quotes of a market to its discount, projection and hazard curves."""
