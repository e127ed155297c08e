"""The distributions that a user can declare, and the arithmetic of each one."""
