"""The queue in blazar-manager. ``reservations.queue`` decides, and this carries it out."""
