"""How every result is shown. A result builds a `Document`, which renders as text or as HTML."""
