"""The sum of correlated sources that are not all normal."""
