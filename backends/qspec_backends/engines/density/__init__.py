"""The built-in simulator: it reads channels off the gates, and keeps only the live blocks of ρ."""
