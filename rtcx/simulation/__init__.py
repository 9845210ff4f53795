"""The simulated subject and the simulated radio link, for demos and tests."""
