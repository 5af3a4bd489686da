"""Studies in two stages.

`protocol` holds what is fixed beforehand. `combination`, `stages` and `decisions` are the methods,
on arrays over studies. A real study reaches them through `reading` and `analysis`, as a batch of
one, and simulated ones through `simulation`. `plan` is the public face of all that.
"""
