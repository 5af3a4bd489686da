"""REML for one study, from arrays. Every derivative comes from JAX's autodiff of one objective.

In reading order:

    statistics           the data, reduced to a few small matrices
    likelihood           -2 REML as a function of the five variances
    structures           the variances as functions of a model's parameters
    start                moment estimates, from which the search begins
    solve, solution      the search by Newton's method and BFGS, and its result
    degrees_of_freedom, kenward_roger

`batch` is the same model tuned for thousands of simulated studies, and `runtime` compiles and
runs both. Neither holds anything that a real study's figures depend on mathematically.
"""
