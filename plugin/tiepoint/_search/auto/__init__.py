"""The default method: the surrogate proposes schedules, and OpenDSS decides between them.

`driver` holds the loop, and `effort` the budget that it works to. `proposer` asks `one_topology`, `hourly`, `dispatch`
and `devices` for candidates. docs/development.md walks through a day's study.
"""
