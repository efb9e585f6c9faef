"""Central clearing in the bank's own books."""
