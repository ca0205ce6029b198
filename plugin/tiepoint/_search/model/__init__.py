"""The fast model of a feeder, on which searches rate their candidates."""
