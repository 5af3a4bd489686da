"""A whole study: its plan file, its delivered files, their reconciliation and its result.

Read `plan`, `files`, `reconciliation`, `exclusions`, `analysis` and `result` in that order.
"""
