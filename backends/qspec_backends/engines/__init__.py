"""Engines execute the compiled gates, exactly or with shots."""
