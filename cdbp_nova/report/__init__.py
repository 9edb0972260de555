"""Tables, charts and pages that describe a plan."""
