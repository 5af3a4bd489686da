"""From concentrations to a table of endpoints, by non-compartmental analysis."""
