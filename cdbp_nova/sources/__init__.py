"""Requests and hosts, read from files or from a running cloud."""
