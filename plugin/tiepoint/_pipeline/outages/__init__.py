"""The parts of a study that only an outage needs.

An outage is part of the study's layout, so the day's problem is stated with it from the start. `rules` says what is off
and which limits apply, and `blocking` solves a state with that in force. `restore` plans one restoration, and `sweep`
one for every section. `write_up` adds the outage to a result, and `given_schedule` checks a schedule for a replay.
"""
