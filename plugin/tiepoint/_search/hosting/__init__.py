"""The rule of hosting capacity, its estimate by the fast model, and its search in OpenDSS."""
