"""Readers of recordings, exports, and writers of XDF, tables and JSON."""
