"""What runs inside the lab besides the stock commands."""

import gc

# The services build large heaps as they start, which the collector would walk again and again.
gc.set_threshold(50_000)
