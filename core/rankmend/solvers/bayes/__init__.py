"""The default completion solver: variational Bayes matrix factorization with a noise law fitted to the data.

model.py, posterior.py, side.py    what is given, with the model's equations, and what is learned
phase.py, tuning.py                the one state of a fit, and every constant
sweep.py                           one pass over the data, which calls on:
prior.py, noise_law.py, line_noise.py
structure.py, rank_search.py       what a component is worth, and when to add or drop one
schedule.py, trials.py, solver.py  when to stop, what else to try, and the way in
"""
