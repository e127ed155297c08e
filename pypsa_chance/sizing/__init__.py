"""From a network to each snapshot's distribution of net-load error."""
