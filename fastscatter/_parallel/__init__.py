"""Threads and executors."""
