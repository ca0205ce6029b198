"""Turns a plan into the orders that a control room carries out."""
