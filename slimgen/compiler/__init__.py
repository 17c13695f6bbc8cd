"""From kernels to the scalar intermediate representation, and the NumPy evaluator that checks it."""
