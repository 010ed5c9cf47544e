"""What a certified set costs, beside other tools. Run `python -m benchmarks.speed`."""
