"""Servers, clients and archives for the end-to-end tests."""
