"""Computes SAIFI, SAIDI and energy not supplied for any switch states, without OpenDSS.

`zones` contracts a feeder once, with the rates of `rates`, the devices of `connections` and the phases of `phasing`.
`indices` then evaluates a topology on those zones, with the help of `dominators`.
"""
