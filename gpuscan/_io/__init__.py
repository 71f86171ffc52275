"""Files in, lazy arrays out: a reader per format and one decoder of packing and masks."""
