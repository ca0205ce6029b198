"""The engine's child process, and the handles by which it is called."""
