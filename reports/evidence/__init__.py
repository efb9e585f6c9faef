"""The evidence pack: one archive for a period, which can be checked with no database."""
