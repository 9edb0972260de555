"""What tenants, operators and the planner ask of the manager."""
