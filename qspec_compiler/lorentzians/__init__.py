"""A bath as fitted Lorentzians with few levels each, which is how a spec without a plan has it."""
