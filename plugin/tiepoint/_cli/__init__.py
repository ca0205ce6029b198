"""Defines the commands of the command line, each a thin layer over a public function."""
