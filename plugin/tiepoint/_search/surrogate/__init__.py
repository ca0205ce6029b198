"""The surrogate: a power flow on the few buses that matter, for many candidates and all steps at once.

`network` holds the engine's admittances, and `reduction` folds away what no plan can change. `flow` solves what is
left, `controls` moves taps and capacitors by the engine's rules, and `measurements` reads customers and branches off
the solution. `model` ties these to a run of OpenDSS, its operating point, where it then agrees with OpenDSS exactly.
"""
