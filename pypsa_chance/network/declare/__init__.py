"""What a user declares on a network: uncertainty, providers and zones."""
