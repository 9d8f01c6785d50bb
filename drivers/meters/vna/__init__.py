"""Vector network analysers as meters: a reading is a fresh complex S21 at each frequency."""
