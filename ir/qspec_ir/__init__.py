"""The intermediate representation: data, text form, verifier and resource counts."""
