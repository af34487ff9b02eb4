"""The exchange with the radio: when and which beams to measure, and what its reports mean."""
