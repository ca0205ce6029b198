"""The switch graph and the radiality maintenance algorithm. No engine, no files."""
