"""Makes the confidence hold over lines, by finding bottlenecks and adding their constraints."""
