"""Chooses the switches to make reclosers or to give remote control. It needs no power flow."""
