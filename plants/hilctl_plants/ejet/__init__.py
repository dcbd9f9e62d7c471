"""The e-jet printer of the thesis's chapter 2."""
