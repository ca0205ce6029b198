"""Turns a case into a plan that can be carried out.

`planner` is the one road from a search to a result. A study gives it a `strategy`, which proposes schedules.
`searching` is the usual one, and `alternatives` and `seasonal` are others. `confirmation` and `mesh` hold the planner's
checks.
"""
