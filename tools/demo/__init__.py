"""The program behind tools/demo.sh."""
