"""From a request to draws: options, edits, chains and simulation."""
