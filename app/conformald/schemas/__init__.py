"""Every JSON shape, once, for the server and the client."""
