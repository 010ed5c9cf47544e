"""Ridge in closed form, with its own gap."""
