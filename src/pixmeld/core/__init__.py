"""What every other layer stands on: sources, bands, options, errors and threads."""
