"""Joins several unedited masters into one script, which the rest of the package takes as an ordinary circuit.

Each master is loaded alone (`member`), and its script is read as statements about its own objects (`statements`). The
joined script repeats them, with clashing names told apart (`naming`). What a master does to its whole circuit is not
repeated: its effect is read from the engine and restated for that master's elements alone (`settings`). Last, the
joined circuit is solved and compared with the separate ones (`verification`).
"""
