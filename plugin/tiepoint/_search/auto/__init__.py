"""The default method: a fast model proposes, OpenDSS decides."""
