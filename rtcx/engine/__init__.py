"""The engine, which turns samples into hops. It uses no clock, socket, file or thread."""
