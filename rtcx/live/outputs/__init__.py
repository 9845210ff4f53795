"""The outputs of a run, and the clients that read them."""
