"""What a picture says of a blur, a kernel or a result. Given and estimated kernels both draw on it."""
