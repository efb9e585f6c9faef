"""Claims that are not linear in the market. A family of them is a subclass of `Family`."""
