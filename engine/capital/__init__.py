"""The bank level: funding, economic capital and the risk margin."""
