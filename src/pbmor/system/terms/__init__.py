"""What a system's equations are made of: affine matrices, the quadratic term and pointwise laws."""
