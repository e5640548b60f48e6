"""Fits a program to a quantum device, and estimates whether it will run there."""
