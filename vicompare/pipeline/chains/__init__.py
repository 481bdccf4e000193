"""MCMC that runs in rounds, with its coordinates learned in between. Start at `adaptation`.

coordinates, learning   the map, and how it is fitted to draws and gradients
leg, starts             tasks: a stretch of one chain, and a start in another fit's draws
ledger                  the cost, logs and cache keys of many tasks
adaptation              legs and learning in turn, until the coordinates have settled
fixed_length, quick     the two rules for stopping: so many draws, or settled verdicts
searches, second_modes  the quick reference's guard against a mode that its chains miss
"""
