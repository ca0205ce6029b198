"""The fast model: a power flow on the few buses that matter, for many candidates and all steps at once.

`network` holds the engine's admittances, and `reduction` folds away what never changes. `flow` solves what is left,
`controls` moves taps and capacitors by the engine's rules, and `gauges` reads customers and branches off the solution.
`forecast` ties these to a run of OpenDSS, with which the model then agrees exactly.
"""
