"""The sensors and constraints that correct the state: a file each, behind `Measurement`."""
