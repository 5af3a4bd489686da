"""The regulators' summary tables. `layouts.py` has their headings, and `panel.py` their figures."""
