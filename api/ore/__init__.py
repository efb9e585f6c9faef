"""From the input files of the Open Source Risk Engine (ORE) to event files for review."""
