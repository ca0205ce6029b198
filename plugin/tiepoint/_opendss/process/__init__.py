"""Runs OpenDSS in a child process, and provides the handles by which it is called."""
