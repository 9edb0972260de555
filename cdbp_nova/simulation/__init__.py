"""Replaying a history of bookings through ``reservations``, the code that decides in Blazar."""
