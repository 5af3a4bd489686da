"""Simulated studies, analysed by the same engine and rules as real ones.

In reading order:

    scenario, spec         the true values, and a checked request to simulate them
    generator              drawing subjects, and the estimates that follow from them
    sampling_distribution  drawing sufficient statistics instead, and their estimates
    sobol, cell_statistics drawing them from Sobol points, with any losses
    pilot, uncertainty     what an earlier study leaves uncertain in the true values
    integration, chances   averaging each study's chance of passing, until a precision is reached
    runner, workers        deciding each chunk of studies, and spreading chunks over workers
    results                the pass rate, and what all planning results share
"""
