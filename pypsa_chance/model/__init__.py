"""linopy variables and rows, and the hook that adds them."""
