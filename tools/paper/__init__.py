"""The experiments of the ASAP paper (Tapia et al., 2022). One module a group of experiments."""
