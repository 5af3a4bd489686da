"""From a plan and a dataset to fits, verdicts and their findings."""
