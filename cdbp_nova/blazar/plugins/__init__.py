"""The classes that Blazar loads. Each checks the values of its resource type."""
