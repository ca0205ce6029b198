"""Models a feeder as a graph of switches, to test radiality, supply and reliability without OpenDSS or files."""
