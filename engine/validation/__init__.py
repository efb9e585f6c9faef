"""Evidence that the figures of a valuation are right."""
