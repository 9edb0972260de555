"""What runs inside the lab besides the stock commands."""
