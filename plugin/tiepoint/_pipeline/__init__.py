"""The pipeline of one day: load, solve as is, choose, order, and write up."""
