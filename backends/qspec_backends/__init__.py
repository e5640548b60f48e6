"""IR in, programs or numbers out: targets, devices and engines."""
