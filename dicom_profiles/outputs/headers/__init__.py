"""The patient, study and frame attributes that every output object takes from the source."""
