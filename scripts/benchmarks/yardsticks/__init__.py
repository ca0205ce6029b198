"""Plain loops around OpenDSS, with no code of tiepoint's."""
